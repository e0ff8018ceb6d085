"""The examples in the README and the manual run, and say what is true."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest

from occjax.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BIRDS = str(ROOT / "occjax" / "data" / "simulated_birds.csv")


def blocks(page):
    return re.findall(
        r"^```(python|sh|text)\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.filterwarnings("ignore:.*did not converge:occjax.OccjaxWarning")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page != PAGES[0]))
        for page in PAGES
        if blocks(page)
    ],
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        printed = capsys.readouterr().out
        if language == "python":
            exec(code, names)
        elif language == "text":
            assert code == printed
        else:
            monkeypatch.setattr(
                sys, "argv", [BIRDS if word.endswith("birds.csv") else word for word in shlex.split(code)]
            )
            with pytest.raises(SystemExit, match=r"^0$"):
                main()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_is_current():
    reference = runpy.run_path(str(ROOT / "docs" / "make_api.py"))["reference"]
    assert (ROOT / "docs" / "api.md").read_text(encoding="utf-8") == reference(), (
        "run python docs/make_api.py"
    )
