import json
import sys

import pytest

from simstadium.cli import main


@pytest.fixture
def run(monkeypatch, capfd, tmp_path):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["simstadium", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capfd.readouterr()

    return run


@pytest.fixture
def fields(run):
    def fields(*arguments):
        code, out, errors = run(*arguments, "--json")
        assert code == 0, errors
        return json.loads(out, parse_constant=pytest.fail)

    return fields
