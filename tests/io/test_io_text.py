import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from io_support import assert_refused, counts, frames_in, photons_in, written
from numpy.testing import assert_array_equal

from beamtrack.io import RecordingError, open_recording, read_map
from beamtrack.io.formats.text import fields, values

NAN = np.nan
seeded = settings(max_examples=150, deadline=None, derandomize=True, database=None)


@st.composite
def untidy_text(draw, rows):
    """Write rows of strings in one of the many ways that mean the same."""
    separator = draw(st.sampled_from([",", ", ", ";", "; ", "\t", " ", "   ", "|"]))
    decimal = "." if "," in separator else draw(st.sampled_from(".,"))
    quote = draw(st.sampled_from(["", '"']))
    ending = draw(st.sampled_from(["", separator, " # note, 1"]))
    lines = [
        separator.join(quote + field.replace(".", decimal) + quote for field in row) + ending
        for row in rows
    ]
    for filler in draw(st.lists(st.sampled_from(["", "  ", "# 1, 2; 3", "% µs"]), max_size=3)):
        lines.insert(draw(st.integers(0, len(lines))), filler)
    title = draw(st.sampled_from([[], ["Zählraten"], ["Dark run of 12 May, lab B", ""]]))
    newline = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(
        st.sampled_from(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
        )
    )
    return (newline.join(title + lines) + draw(st.sampled_from(["", newline]))).encode(encoding)


@st.composite
def grids(draw):
    shape = draw(st.integers(1, 6)), draw(st.integers(2, 6))
    value = st.integers(2, 10**7) | st.integers(8, 10**5).map(lambda quarters: quarters / 4)
    row = st.lists(value, min_size=shape[1], max_size=shape[1])
    return draw(st.lists(row, min_size=shape[0], max_size=shape[0]))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("text")


@seeded
@given(grids(), st.booleans(), st.data())
def test_a_grid_reads_the_same_however_it_is_written(folder, grid, labelled, data):
    rows = [[str(value) for value in row] for row in grid]
    if labelled:
        rows = [[str(number), *row] for number, row in enumerate(rows)]
        rows.insert(0, ["", *map(str, range(len(grid[0])))])
    path = written(folder, data.draw(untidy_text(rows)), "grid.CSV")
    assert_array_equal(frames_in(path), [grid])


@settings(seeded, max_examples=60)
@given(grids(), st.integers(1, 20), st.data())
def test_a_line_reads_the_same_in_segments(folder, grid, length, data):
    rows = [[f"r{number}", *map(str, row)] for number, row in enumerate(grid)]
    rows.insert(0, ["", *(f"c{number}" for number in range(len(grid[0])))])
    path = written(folder, data.draw(untidy_text(rows)))
    expected = outcome_of(path)
    with pytest.MonkeyPatch.context() as patch:
        for module in fields, values:
            patch.setattr(module, "SEGMENT_CHARACTERS", length)
        assert outcome_of(path) == expected


def outcome_of(path):
    try:
        return frames_in(path).tolist()
    except RecordingError as error:
        return str(error)


def test_a_frame_on_one_line_takes_little_more_than_its_values(tmp_path):
    text = "12," * (2**20 - 1)
    path = written(tmp_path, text + "7")
    tracemalloc.start()
    frames = frames_in(path, shape=(1024, 1024))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (frames.sum(), frames[0, -1, -1]) == (12 * 2**20 - 5, 7)
    assert peak < 7 * frames.nbytes  # A string for each value would take 7.4 times by itself.
    assert_refused(written(tmp_path, text + "7x"), f"column {2**20}: '7x'", shape=(1024, 1024))


@seeded
@given(st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1, max_size=8), st.data())
def test_ticks_are_exact_however_they_are_written(folder, ticks, data):
    ticks.sort()
    suffix = data.draw(st.sampled_from(["", ".0"]))
    rows = [["cell", "time"], *([str(tick % 16), f"{tick}{suffix}"] for tick in ticks)]
    path = written(folder, data.draw(untidy_text(rows)))
    assert photons_in(path) == [ticks, [tick % 16 for tick in ticks]]


_PIECES = [*'0123,,;;\t \n\n\n\r."#-e', "nan", "time", "cell", "1e999", "é", "\0"]


@seeded
@given(
    st.lists(st.sampled_from(_PIECES), max_size=40).map("".join) | st.binary(max_size=40),
    st.fixed_dictionaries(
        {},
        optional={
            "shape": st.sampled_from([(1, 1), (1, 2), (2, 2)]),
            "layout": st.sampled_from(["grid", "rows", "photons"]),
            "decimal": st.sampled_from(".,"),
            "header": st.integers(0, 2),
            "index": st.integers(0, 2),
        },
    ),
)
def test_any_text_gives_values_or_a_cause_that_the_reader_foresaw(folder, text, options):
    try:
        with open_recording(written(folder, text), **options) as recording:
            outcome = list(recording.chunks())
    except RecordingError as error:
        outcome = error.__cause__ is None and len(str(error).splitlines()) == 1
    assert outcome


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize("shape", [(2, 2), (4, 5), (2, 3), (12, 2)])
@pytest.mark.parametrize("labels", ["plain", "named", "index name", "cropped"])
def test_a_grid_saved_by_pandas(tmp_path, separator, shape, labels):
    pd = pytest.importorskip("pandas")
    grid = counts(*shape)
    table = pd.DataFrame(grid)
    if labels == "named":
        table = table.add_prefix("c").rename(index="r{}".format)
    if labels == "index name":
        table.index.name = "row"
    if labels == "cropped":
        table = table.rename(index=lambda row: row + 72, columns=lambda col: col + 202)
    table.to_csv(tmp_path / "grid.csv", sep=separator)
    assert_array_equal(frames_in(tmp_path / "grid.csv"), [grid])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('5,"12,345.5"\n7,8', [[5, 12345.5], [7, 8]]),
        ("5,250;6,000\n7,125;18,500", [[5.25, 6], [7.125, 18.5]]),
        ("5,5;1.875\n7;8", [[5.5, 1875], [7, 8]]),
        ("5;12\xa0345\n7;1 500", [[5, 12345], [7, 1500]]),
        ("1.250,2.500\n3.000,4.125", [[1.25, 2.5], [3, 4.125]]),
        ("sep=;\n5;6\n7;8\n;\n;", [[5, 6], [7, 8]]),
        ("Report,,\n,,\n5,6,7\n8,9,3", [[5, 6, 7], [8, 9, 3]]),
        ("Exposure,0.5\n5,6,7\n8,9,3", [[5, 6, 7], [8, 9, 3]]),
        ("```csv\n5,6\n7,8\n```", [[5, 6], [7, 8]]),
        (",6,6\n7,n/a,9\n3,4,", [[NAN, 6, 6], [7, NAN, 9], [3, 4, NAN]]),
        ("#N/A,6\n7,−1", [[NAN, 6], [7, -1]]),
        (",0,1,2\n0,5,6,\n1,7,8,", [[5, 6, NAN], [7, 8, NAN]]),
        ("a,b,Remarks\n-,-,-\n5,6,good\n7,8,poor", [[5, 6], [7, 8]]),
        ("c1,c10,c2\n5,7,6", [[5, 6, 7]]),
        ("\ta\tb\nrow 1\t5\t6\nrow 2\t7\t8", [[5, 6], [7, 8]]),
        ("Counts\n5\n7", [[5], [7]]),
        ("5,6, 7\n8, 9, 3", [[5, 6, 7], [8, 9, 3]]),
        ("1,2,3,4\n5,6,7,8", [[1, 2, 3, 4], [5, 6, 7, 8]]),
        (",Unnamed: 0,0,1,2\n0,0,5,6,7\n1,1,8,9,3\n2,2,4,4,4", [[5, 6, 7], [8, 9, 3], [4, 4, 4]]),
        ("\t5\t6\n\t7\t8", [[5, 6], [7, 8]]),
    ],
)
def test_forms_of_a_grid(tmp_path, text, expected):
    assert_array_equal(frames_in(written(tmp_path, text)), [expected])


@pytest.mark.parametrize(
    ("text", "flag", "options", "expected"),
    [
        ("5;1.500\n7;8", "--decimal", {"decimal": ","}, [[[5, 1500], [7, 8]]]),
        ('5,"1,500"\n7,8', "--decimal", {"decimal": "."}, [[[5, 1500], [7, 8]]]),
        ("5,5\n7,05", "--decimal", {"decimal": ","}, [[[5.5], [7.05]]]),
        ("1,5, 2,5\n3, 4,25", "--decimal", {"decimal": ","}, [[[1.5, 2.5], [3, 4.25]]]),
        ("1,5, 2,5", "--decimal", {"decimal": "."}, [[[1, 5, 2, 5]]]),
        ("5;1,500\n7;8", "--decimal", {"decimal": "."}, [[[5, 1500], [7, 8]]]),
        ("0,1,2\n5,6,7", "--header 1", {"header": 1}, [[[5, 6, 7]]]),
        ("0,1,2\n5,6,7", "--header 0", {"header": 0}, [[[0, 1, 2], [5, 6, 7]]]),
        ("0,1\n5,6\n7,8", "--header", {"shape": (2, 2)}, [[[5, 6], [7, 8]]]),
        ("0,5\n1,7\n2,3", "--index 1", {"index": 1}, [[[5], [7], [3]]]),
        ("0,5\n1,7\n2,3", "--index 0", {"index": 0}, [[[0, 5], [1, 7], [2, 3]]]),
        ("a,5,6\nb,7,8", "--index 1", {"index": 1}, [[[5, 6], [7, 8]]]),
        ("Run 5\n5 6\n7 8", "--header 1", {"header": 1}, [[[5, 6], [7, 8]]]),
        ("2024\n5,6\n7,8", "--header 1", {"header": 1}, [[[5, 6], [7, 8]]]),
        (",.5,1\n.5,5,6\n1,7,8", "--index", {"header": 1, "index": 1}, [[[5, 6], [7, 8]]]),
        ("5,6,7,8\n" * 300, "--shape", {"shape": (2, 2)}, [[[5, 6], [7, 8]]] * 300),
        ("5,5\n" * 8, "--decimal", {"decimal": ","}, [[[5.5]] * 8]),
        ("5,5\n" * 8, "--decimal", {"decimal": "."}, [[[5, 5]] * 8]),
        ("Counts\n5,5\n7\n8,25", "--decimal", {"decimal": ","}, [[[5.5], [7], [8.25]]]),
        ("1,5e+01\n2,5e+00", "--decimal", {"decimal": ","}, [[[15], [2.5]]]),
        ("1,2,3,4\n9,6,7,5", "--header 1", {"header": 1}, [[[9, 6, 7, 5]]]),
        ("1;5\n2;7\n3;3\n4;9", "--index 1", {"index": 1}, [[[5], [7], [3], [9]]]),
        ("5;6\n" * 1500, "--layout grid", {"layout": "grid"}, [[[5, 6]] * 1500]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_ambiguity_names_the_flag_that_settles_it(tmp_path, text, flag, options, expected):
    path = written(tmp_path, text)
    assert_refused(path, flag)
    assert_array_equal(frames_in(path, **options), expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("\n\n# nothing\n", "no rows of numbers"),
        ("time,cell\n", "no rows of numbers"),
        ("5,6,7\n8,9\n3,4,5", "ragged.*line 2"),
        ("5,6,7,\n8,9,\n3,4,5,", "ragged.*line 2"),
        ("5,6\n8,9,3\n3,4", "ragged"),
        ("about 3,6,7\n8,9,3", "line 1, column 1: 'about 3'"),
        ("#DIV/0!,6,7\n8,9,3", "#DIV/0!"),
        ("####,6,7\n8,9,3", "####"),
        ("5,6,####\n8,9,####", "####"),
        ("5 6\n7 1.#INF", "1.#INF"),
        ("5,6\nlost,data\n7,8", "line 2"),
        ("5,5;6\n7.25;8", "decimal mark"),
        ("time,cell\n1.5,3", "whole number"),
        ("time,cell\n9223372036854775808,3", "64-bit"),
        (",,1\n0,5,6\n1,7,8\n2,3,4", "--header 1 --index 1"),
        ("time\n4\n9", "only labels or times"),
        ("row,col,count\n4,5,6", "no time"),
        ("".join(f"{x} {y} 7\n" for y in range(3) for x in range(4)), "a cell a row"),
        ("".join(f"{x / 2},{y / 2},7\n" for x in range(3) for y in range(4)), "a cell a row"),
        (b"\xff\xd8\xff\xe0\x00\x10JFIF\x00\x01", "known format"),
    ],
)
def test_flawed_text_is_refused_with_its_cause(tmp_path, text, cause):
    assert_refused(written(tmp_path, text), cause)


@pytest.mark.parametrize("length", [5, 2500])
@pytest.mark.parametrize("form", ["rows", "numbered", "named", "stacked"])
def test_many_frames_with_the_shape_given(tmp_path, length, form):
    frames = counts(length, 2, 3)
    table = frames.reshape(-1, 3 if form == "stacked" else 6)
    if form in ("numbered", "named"):
        table = np.column_stack([np.arange(1, length + 1), table])
    header = "frame,a,b,c,d,e,f" if form == "named" else ""
    np.savetxt(tmp_path / "frames.csv", table, "%d", ",", header=header, comments="")
    assert_array_equal(frames_in(tmp_path / "frames.csv", shape=(2, 3)), frames)


def test_flaws_far_down_are_found(tmp_path):
    top = "5;6;7;8\n" * 20000
    assert frames_in(written(tmp_path, top + "5;6;7;8,5"), shape=(2, 2))[-1, 1, 1] == 8.5
    assert_refused(written(tmp_path, top + "5;6;7"), "line 20001", shape=(2, 2))
    assert_refused(written(tmp_path, top + "5;6;7;8.000"), "--decimal", shape=(2, 2))
    assert_refused(written(tmp_path, top + "5;6;7;8"), "cut off", shape=(2, 4))


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("5,6,7,8\n" * 9, "--shape 2x2"),
        ("5;6\n7;8\n\n5;6\n7;8", "blocks"),
        ("5,6,7\n,,\n7,8,9", "empty"),
        ("5,6\n7,8\n3,4", "--decimal ,"),
        ("Counts\n5,5\n7,25", "--decimal ,"),
        ("5,5", "--decimal ,"),
    ],
)
def test_a_doubtful_reading_leaves_a_note(tmp_path, text, remark):
    with open_recording(written(tmp_path, text)) as recording:
        assert [remark in note for note in recording.notes] == [True]


@pytest.mark.parametrize(
    "text",
    [
        "# time cell\n10 5\n20 2",
        "Time (ps);Channel;Remarks\nps;-;-\n10;5;good\n20;2;poor",
        ",timestamp,row,col\n0,10,1,2\n1,20,0,2",
        "x,y,t\n2,1,1e1\n2,0,2e1",
        "10,5\n20,2",
    ],
)
def test_forms_of_a_photon_list(tmp_path, text):
    assert photons_in(written(tmp_path, text), shape=(2, 3)) == [[10, 20], [5, 2]]


def test_ticks_far_down_are_exact(tmp_path):
    ticks = list(range(2**63 - 9000, 2**63 - 1))
    text = "time,cell\n" + "".join(f"{tick},3\n" for tick in ticks)
    assert photons_in(written(tmp_path, text))[0] == ticks
    assert_refused(written(tmp_path, f"{text}{2**63},3"), "line 9001.*64-bit")


def test_a_long_unnamed_list_is_not_taken_for_a_grid(tmp_path):
    path = written(tmp_path, "".join(f"{7 * n + 3},{n % 4}\n" for n in range(20)))
    assert_refused(path, "--layout photons")
    assert photons_in(path, layout="photons")[0] == list(range(3, 140, 7))


def test_a_list_with_unknown_names_gets_the_flag_that_reads_it(tmp_path):
    path = written(tmp_path, "time,spad\n10,5\n20,2")
    assert_refused(path, "--layout photons", shape=(3, 3))
    assert photons_in(path, shape=(3, 3), layout="photons") == [[10, 20], [5, 2]]


@pytest.mark.parametrize(
    "text",
    [
        "toa_ns,pix_x,pix_y\n10,2,1\n20,2,0",
        "macrotime,X [px],Y [px]\n10,2,1\n20,2,0",
        "# PosX PosY when\n2 1 10\n2 0 20",
        "spad;Arrival time\n5;10\n2;20",
    ],
)
def test_unknown_names_still_say_which_column_is_which(tmp_path, text):
    path = written(tmp_path, text)
    assert photons_in(path, shape=(2, 3), layout="photons") == [[10, 20], [5, 2]]


def test_a_mask_of_words(tmp_path):
    path = written(tmp_path, ",0,1\n0,True,False\n1,False,False")
    assert_array_equal(read_map(path), [[1, 0], [0, 0]])


@pytest.mark.parametrize(
    "text",
    [
        "a,b,frame\n5,6,0\n7,8,1",
        "Time (s),a,b\n0.5,5,6\n0.5,7,8",
        "frame;a;timestamp;b\nn/a;5;99;6\n1;7;99;8",
    ],
)
def test_named_labels_are_skipped_wherever_they_stand_and_whatever_they_hold(tmp_path, text):
    assert_array_equal(frames_in(written(tmp_path, text), shape=(1, 2)), [[[5, 6]], [[7, 8]]])


def test_unnamed_labels_in_a_frame_a_row_get_the_flag_that_skips_them(tmp_path):
    path = written(tmp_path, "9,3,5,6,7,8\n4,3,5,6,7,8")
    assert_refused(path, "6 counts.*--index 2", shape=(2, 2))
    assert_array_equal(frames_in(path, shape=(2, 2), index=2), [[[5, 6], [7, 8]]] * 2)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("gap", range(4))
def test_an_empty_field_among_bare_digits_is_missing(tmp_path, separator, gap):
    cells = ["" if at == gap else str(5 + 2 * at) for at in range(4)]
    text = "\n".join(separator.join(row) for row in (["a", "b"], cells[:2], cells[2:]))
    expected = np.reshape([float(cell or "nan") for cell in cells], (1, 2, 2))
    assert_array_equal(frames_in(written(tmp_path, text)), expected)


def test_ragged_rows_of_bare_digits_cannot_make_up_for_each_other(tmp_path):
    text = "tick,cell\n" + "5,1\n" * 2000 + "6\n1,7,1\n"
    assert_refused(written(tmp_path, text), "ragged.*line 2002")
