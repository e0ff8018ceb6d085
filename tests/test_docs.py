"""The examples in the README and the manual run, and print and draw what the pages show."""

import difflib
import re
import runpy
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README, MANUAL = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))
refresh = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
refreshed = refresh["refreshed"]


def read(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page",
    [README, *(pytest.param(page, marks=pytest.mark.slow) for page in MANUAL)],
    ids=lambda page: page.name,
)
def test_examples_are_current(page):
    stale = refreshed(page)
    new = stale.get(page, page.read_bytes()).decode()
    difference = "\n".join(difflib.unified_diff(read(page).splitlines(), new.splitlines(), lineterm=""))
    assert not list(stale), f"Run python docs/refresh.py {page.relative_to(ROOT)}\n{difference}"


def test_the_links_of_the_readme():
    """Building the site checks those of the manual."""
    targets = re.findall(r"\]\((?!https:)([^)#]+)", read(README))
    assert [target for target in targets if not (ROOT / target).exists()] == []


def test_the_citation_names_this_release():
    version = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["version"]
    assert f"version: {version}" in read(ROOT / "CITATION.cff").splitlines()


def test_every_page_is_in_the_navigation():
    listed = re.findall(r"([\w-]+\.md)$", read(ROOT / "mkdocs.yml"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in MANUAL), "Mend nav in mkdocs.yml"


def test_every_picture_is_shown():
    text = "".join(map(read, [README, *MANUAL]))
    assert [each.name for each in (ROOT / "docs").glob("pictures/*") if f"/{each.name})" not in text] == []


def test_changed_numbers_and_pictures_are_stale(tmp_path):
    page, picture = tmp_path.resolve() / "page.md", tmp_path.resolve() / "line-pictures" / "line.png"
    code = "import matplotlib.pyplot as plt\nprint(0.125)\nplt.plot([1000, 2000], [0.3, 0.4])\n"
    page.write_text(f"```python\n{code}```\n\n![A line](line-pictures/line.png)\n")
    picture.parent.mkdir()
    for path, content in refreshed(page).items():
        path.write_bytes(content)
    current = read(page)
    assert "```text\n0.125\n```" in current

    for old, new, stale in [
        ("print(0.125)", "print(0.126)", []),
        ("print(0.125)", "print(0.127)", [page]),
        ("print(0.125)", "print(0.125, 'more')", [page]),
        ("0.4]", "0.400001]", []),
        ("0.4]", "0.41]", [picture]),
    ]:
        page.write_text(current.replace(old, new))
        assert list(refreshed(page)) == stale
