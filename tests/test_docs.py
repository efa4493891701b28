"""Each page's Python runs in order, and prints the text block that follows it, if one does."""

import doctest
import importlib
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(
    r"^```\{literalinclude\} (?P<file>\S+\.py)$"
    r"|^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```)?",
    re.DOTALL | re.MULTILINE,
)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts)
    for path in sorted((ROOT / "funcreg").rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


def lines(text):
    return [line.rstrip() for line in text.strip().splitlines()]


@pytest.mark.filterwarnings("error::funcreg.exceptions.AssumptionWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))],
    ids=lambda p: p.name,
)
def test_a_pages_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "__main__"}
    for match in EXAMPLE.finditer(page.read_text("utf-8")):
        code = match["code"] or (page.parent / match["file"]).read_text("utf-8")
        exec(compile(code, page.name, "exec"), scope)
        printed = capsys.readouterr().out
        if match["output"] is not None:
            assert lines(printed) == lines(match["output"])
    plt.close("all")


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, tried = doctest.testmod(importlib.import_module(module))
    plt.close("all")
    assert tried and not failed


def test_each_guide_starts_from_a_question_and_a_call():
    contents = (ROOT / "docs" / "index.md").read_text("utf-8").split("```")[1].split()
    guides = [page for page in PAGES if page.stem in contents]
    assert len(guides) == 17
    for page in guides:
        opening, has_call, _ = page.read_text("utf-8").partition("```python")
        assert re.match(r"# .+\n\n\*[^*]+\?\*", opening), page.name
        assert has_call and len(opening.split()) < 150, page.name


def test_the_manual_stays_short():
    assert sum(len(page.read_text("utf-8").split()) for page in PAGES[1:]) <= 24_000


def test_the_readme_links_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text("utf-8")))
    assert linked == {page.name for page in PAGES[1:]} - {"index.md"}


def test_the_yeast_example_prints_both_tables_for_both_methods():
    command = [sys.executable, ROOT / "examples" / "yeast_study.py", "--resamples", "2"]
    printed = subprocess.check_output(command, text=True)
    assert printed.count("Table 1. ") == printed.count("Table 2. ") == 2
    assert len(re.findall(r"^S vs S/G2 .*\(29\).*\(51\)$", printed, re.MULTILINE)) == 2
    assert re.search(r"^clb2: +\{G1", printed, re.MULTILINE)
