"""Runs every example and every code block, and follows every link between the pages."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import beamtrack

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
INCLUDE = re.compile(r"^#include .*\n", re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def clone(tmp_path: Path) -> Path:
    """A copy of the checkout, for blocks to read and litter."""
    files = subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines()
    for file in files:
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / file, tmp_path / file)
    return tmp_path


def blocks(page: Path, *languages: str) -> list[tuple[str, str]]:
    found = BLOCK.findall(page.read_text())
    assert {language for language, _ in found} <= {"python", "sh", "cpp", "cmake", "text"}
    return [(language, code) for language, code in found if language in languages]


@each_page
def test_the_python_and_shell_blocks_run_in_order(page: Path, clone: Path) -> None:
    script = "\n".join(
        code
        if language == "python"
        else f"__import__('subprocess').run(['bash', '-euc', {code!r}], check=True)"
        for language, code in blocks(page, "python", "sh")
        # These compile the library, as the steps `readme`, `packages` and `cpp` do.
        if not code.startswith(("python3 -m venv", "cmake -S . "))
    )
    subprocess.run([sys.executable, "-c", script], cwd=clone, check=True, timeout=1800)


def one_program() -> str:
    """Every C++ block in a namespace of its own, so that the headers are compiled only once."""
    includes, bodies, calls = [], [], []
    for page in PAGES:
        for number, (_, code) in enumerate(blocks(page, "cpp")):
            name = f"{page.stem.replace('-', '_')}_{number}"
            includes += INCLUDE.findall(code)
            bodies.append(f"namespace {name} {{\n{INCLUDE.sub('', code)}}}\n")
            calls.append(f'if ({name}::main() != 0) throw std::runtime_error("{name} failed");\n')
    return "".join(["#include <stdexcept>\n", *includes, *bodies, "int main() {\n", *calls, "}\n"])


def test_the_cpp_blocks_run_when_built_by_the_cmake_blocks(tmp_path: Path) -> None:
    (tmp_path / "blocks.cpp").write_text(one_program())
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.20)\nproject(blocks CXX)\n"
        "add_executable(your_program blocks.cpp)\n"
        "target_compile_options(your_program PRIVATE -Wall -Werror)\n"
        + "".join(code for page in PAGES for _, code in blocks(page, "cmake"))
    )
    for arguments in [".", f"-Dbeamtrack_DIR={beamtrack.cmake_dir()}"], ["--build", "."]:
        subprocess.run(["cmake", *arguments], cwd=tmp_path, check=True)
    subprocess.run([tmp_path / "your_program"], check=True, timeout=60)


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_the_examples_run(example: Path, tmp_path: Path) -> None:
    subprocess.run([sys.executable, example], cwd=tmp_path, check=True, timeout=300)


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_the_links_lead_somewhere(page: Path) -> None:
    prose = BLOCK.sub("", page.read_text())
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"
