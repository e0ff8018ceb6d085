"""One use of each dependency that its version has broken. CI runs these on the lowest versions we declare."""

import sys

import pytest

import occjax
from occjax.cli import main


def test_typer_demands_a_required_argument(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["occjax", "fit"])
    with pytest.raises(SystemExit, match=r"^2$"):
        main()
    assert "Missing argument" in capsys.readouterr().err


def test_scipy_finds_profile_intervals(frog):
    intervals = occjax.fit(frog).profile_intervals()
    assert (intervals["lower"] < intervals["upper"]).all()


def test_matplotlib_draws_an_effect(fitted, tmp_path):
    from occjax import plots

    plots.effect(fitted, "psi", "elev").figure.savefig(tmp_path / "effect.png")
    assert (tmp_path / "effect.png").read_bytes().startswith(b"\x89PNG")
