import shlex

import pytest

from workbench.cli import main


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, with `{name}` standing for the path `name`."""
    monkeypatch.chdir(tmp_path)

    def run(line, **paths):
        code = main([word.format(**paths) for word in shlex.split(line)])
        return code, *capsys.readouterr()

    return run
