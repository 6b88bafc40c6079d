"""Runs every example and every code block, and follows every link between the pages."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def statement(language: str, code: str) -> str:
    """The Python that runs a block. C++ and CMake blocks become a project for a later sh block."""
    if language == "python":
        return code
    if language == "sh":
        return f"__import__('subprocess').run(['bash', '-euc', {code!r}], check=True)"
    name = {"cpp": "main.cpp", "cmake": "CMakeLists.txt"}[language]
    return f"__import__('pathlib').Path({name!r}).write_text({code!r})"


@each_page
def test_the_code_blocks_run_in_order(page: Path, tmp_path: Path) -> None:
    script = "\n".join(
        statement(language, code)
        for language, code in BLOCK.findall(page.read_text())
        # The step `readme` runs the install commands, in the checkout.
        if language != "text" and not code.startswith("python3 -m venv")
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=900)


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
