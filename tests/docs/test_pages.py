"""Every page reads whole as plain Markdown, and its generated parts are up to date."""

import re

import pytest
from markdown_it import MarkdownIt

from benchmarks import report
from scripts import manual
from scripts.environment import ROOT

PAGES = [ROOT / "README.md", *manual.pages()]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda p: p.relative_to(ROOT).as_posix())


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text("utf-8"))


def targets(page):
    """What a page links to or shows, within the project."""
    inline = [child for token in tokens(page) for child in token.children or []]
    found = [token.attrs.get("href") or token.attrs.get("src") for token in inline]
    return [each for each in found if each and not each.startswith("http")]


def anchors(page):
    """The names that a repository's web page gives to the headings."""
    parsed = tokens(page)
    titles = [parsed[i + 1].content for i, t in enumerate(parsed) if t.type == "heading_open"]
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_no_source_or_page_holds_a_merge_conflict():
    for path in [*PAGES, *(ROOT / "src").rglob("*.py")]:
        assert not re.search(r"^\s*(<{7}|>{7}) ", path.read_text("utf-8"), re.M), path


def test_the_generated_parts_are_up_to_date():
    names = [page.name for page in manual.outdated(manual.generated())]
    assert not names, f"Run `python -m scripts.manual` to update {names}"


@each_page
def test_no_syntax_needs_the_site(page):
    assert not re.findall(r"^(?:--8<--|!!!).*", page.read_text("utf-8"), re.MULTILINE), (
        "For a note, use `>`. For a table, write `<!-- table: NAME -->` "
        "and run `python -m scripts.manual`"
    )


@each_page
def test_links_and_pictures_lead_somewhere(page):
    for target in targets(page):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), target


def test_a_benchmark_replaces_its_table_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "DOCS", tmp_path)
    report.write_table("other", ["B"], [["kept"]])
    page = tmp_path / "page.md"
    page.write_text("Before\n\n<!-- table: new -->\n\nBetween\n\n<!-- table: other -->\n\nAfter\n")
    report.write_table("new", ["A"], [["first"]])
    report.write_table("new", ["A"], [[r"second\1"]], "Its note")
    words = re.findall(r"[\w\\]+", re.sub("<!--.*?-->", "", page.read_text()))
    assert words == ["Before", "A", r"second\1", "Its", "note", "Between", "B", "kept", "After"]
