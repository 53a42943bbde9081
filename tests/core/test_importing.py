"""Two threads that enter one package at different modules."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

# Each module stays until the other thread has begun its own, or is seen to wait for its turn.
MODULE = """
import __main__
__main__.meet("{own}")
import knot.{other}
__main__.time.sleep(0.05)
{own} = 1
"""
RACE = """
import importlib, sys, threading, time
from workbench.core.running.importing import import_in_turn

if sys.argv[1] == "in turn":
    import_in_turn()
    import_in_turn()
begun, whole = set(), []

def waits(thread):
    frame = sys._current_frames().get(thread.ident)
    return frame and frame.f_code.co_name == "find_and_load"

def meet(name):
    begun.add(name)
    while len(begun) < 2 and not any(map(waits, threads)):
        time.sleep(0.001)

def by_statement():
    import knot.a
    whole.append(hasattr(knot.a, "a") and hasattr(knot.b, "b"))

def by_name():
    importlib.import_module("knot.b")
    whole.append(all(hasattr(sys.modules["knot." + name], name) for name in "ab"))

threads = [threading.Thread(target=each) for each in (by_statement, by_name)]
sys.setswitchinterval(1)
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
print(whole == [True, True])
"""


@pytest.mark.parametrize(("rule", "is_whole"), [("Python's", False), ("in turn", True)])
def test_no_thread_is_given_a_half_made_module(rule, is_whole, tmp_path):
    (tmp_path / "knot").mkdir()
    (tmp_path / "knot" / "__init__.py").touch()
    for own, other in ("ab", "ba"):
        (tmp_path / "knot" / f"{own}.py").write_text(MODULE.format(own=own, other=other))
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-c", RACE, rule]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, timeout=60)
    assert done.stdout.strip().decode() == str(is_whole), done.stderr
