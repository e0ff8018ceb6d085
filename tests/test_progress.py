import gc
import sys
import time

import pytest

from occjax import progress
from occjax.garbage import collector_paused


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE", 0.002)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)


def test_a_terminal_shows_the_outermost_task_and_is_wiped_even_if_that_fails(impatient, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with pytest.raises(ValueError), progress.sign_of_life("select"), progress.sign_of_life("fit"):
        while not sys.stderr.getvalue():
            time.sleep(0.002)
        raise ValueError
    *clocks, last = filter(None, capsys.readouterr().err.split("\r"))
    assert all(clock.startswith("select is working") for clock in clocks) and last == " " * len(clocks[-1])
    assert not progress._CLOCK.locked()


def test_a_log_gets_no_clock(impatient, capsys):
    with progress.sign_of_life("fit"):
        time.sleep(0.05)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("setting", [gc.disable, gc.enable])
def test_the_collector_is_left_as_it_was(setting):
    setting()
    with pytest.raises(ValueError), collector_paused():
        assert not gc.isenabled()
        raise ValueError
    assert gc.isenabled() == (setting is gc.enable)
    gc.enable()
