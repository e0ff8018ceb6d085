import json
import sys

import pytest

from occjax.cli import main


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """Run a command in this process, and give its standard output and standard error."""

    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["occjax", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        assert stop.value.code == status, err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in arguments and out else out, err

    monkeypatch.chdir(tmp_path)
    return run
