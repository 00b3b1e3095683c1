"""The docs point only at what exists. These tests need no lab."""

import re

from lab.installation import PROJECT

PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub makes them from headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def existing_tests():
    tests = PROJECT / "tests"
    names = {model.name for model in tests.glob("model/*.pml")}
    for source in tests.glob("cluster/test_*.py"):
        names.update(re.findall(r"^def (test_\w+)", source.read_text(), re.MULTILINE))
    for source in tests.rglob("*_test.cpp"):
        names.update(map(".".join, re.findall(r"^TEST(?:_[FP])?\((\w+),\s+(\w+)\)", source.read_text(), re.MULTILINE)))
    return names


def test_every_test_that_the_failure_cases_name_exists():
    named = set(re.findall(r"`(test_\w+|[A-Z]\w+\.[A-Z]\w+|\w+\.pml)`", prose(PROJECT / "docs/failure-cases.md")))

    assert named
    assert named - existing_tests() == set()


def test_every_relative_link_and_anchor_resolves():
    links = [(page, link) for page in PAGES for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if ":" not in link]

    assert links
    assert [f"{page.name}: {link}" for page, link in links if not resolves(page, link)] == []
