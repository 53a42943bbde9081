"""`meg-workbench SCRIPT.py`."""

import sys
from pathlib import Path

import pytest


def test_a_script_gets_its_arguments_and_its_neighbours(run):
    Path("lab").mkdir()
    Path("lab/beside_the_script.py").write_text("NAME = 'neighbour'")
    Path("lab/a.py").write_text(
        "import sys, beside_the_script\nprint(__name__, beside_the_script.NAME, sys.argv[1:])"
    )
    before = sys.argv, sys.path[:]
    assert run("lab/a.py --help 'a b'") == (0, "__main__ neighbour ['--help', 'a b']\n", "")
    assert (sys.argv, sys.path) == before


@pytest.mark.parametrize(("text", "cause"), [("1 / 0", "ZeroDivisionError"), ("(", "SyntaxError")])
def test_a_fault_is_shown_at_its_line_in_the_script(run, text, cause):
    Path("a.py").write_text(f"\n{text}\n")
    code, _, error = run("a.py")
    assert code == 1 and 'a.py", line 2' in error and cause in error and "runpy" not in error


@pytest.mark.parametrize("script", ["a.py", "absent.py"])
def test_a_missing_file_gets_one_line(run, script):
    Path("a.py").write_text("from workbench import api\napi.read('absent.fif')")
    code, _, error = run(script)
    assert code == 2 and "absent." in error and error.count("\n") == 1
