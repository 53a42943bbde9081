"""numpy's versions of a fit's kernels give what the kernels give, call by call and as a whole."""

import copy
import os
import subprocess
import sys
from collections import Counter
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from workbench import api
from workbench.core.dipoles.uncompiled import FOR_ONE_FIT
from workbench.core.running import jit, stand_ins
from workbench.core.running.memory import release_memory

AVERAGE = "vectorview/left_auditory-ave.fif"
# The command, and then how many kernels it has loaded and compiled.
COUNTING = """
import psutil, sys
from workbench.launch import main

assert not main()
psutil.wait_procs(psutil.Process().children())  # The one that it leaves to compile.
modules = [each for name, each in sys.modules.items() if name.endswith("kernels")]
counts = [each.stats for m in modules for each in vars(m).values() if hasattr(each, "py_func")]
print(sum(c.cache_hits.total() for c in counts), sum(c.cache_misses.total() for c in counts))
"""


def nearest_points(_points, corners, _candidates, chosen, weights):
    """On an edge, either triangle is right."""
    return [np.einsum("nk,nki->ni", weights, corners[chosen])]


def test_each_call_of_a_fit_has_the_kernels_result(data, monkeypatch):
    calls = Counter()

    def compare(name, kernel, other):
        def both(*arguments):
            calls[name] += 1
            if calls[name] > 8:
                return kernel(*arguments)
            twins = copy.deepcopy(arguments)
            kernel(*arguments)
            with np.errstate(all="ignore"):
                (other or kernel.py_func)(*twins)
            if kernel.__name__ == "nearest_on_triangles":
                pairs = zip(nearest_points(*twins), nearest_points(*arguments), strict=True)
            else:
                names = kernel.py_func.__code__.co_varnames
                named = zip(names, twins, arguments, strict=False)
                pairs = [(ours, theirs) for each, ours, theirs in named if each != "work"]
            for ours, theirs in pairs:
                ours, theirs = np.array(ours, float), np.array(theirs, float)
                limit = 1e-5 * np.abs(theirs[np.isfinite(theirs)]).max(initial=0)
                np.testing.assert_allclose(ours, theirs, 0, limit, err_msg=name)

        return both

    for name, other in FOR_ONE_FIT.items():
        module, _, short = name.rpartition(".")
        monkeypatch.setattr(name, compare(name, getattr(import_module(module), short), other))
    release_memory()  # Or the head model might be at hand.
    with api.collecting_warnings():
        api.fit_dipole(data / AVERAGE, 90)
        api.fit_dipole(
            data / "vectorview/test-ave.fif.gz",
            90,
            condition="Left Auditory",
            sphere=(0, 0, 40),
            noise="fixed",
        )
    assert set(calls) == set(FOR_ONE_FIT)


def test_a_stand_in_gives_way_to_the_compiler_when_its_time_is_up(monkeypatch):
    monkeypatch.setattr(jit, "_CAN_CACHE", False)

    @jit.kernel
    def which():
        return 1

    with stand_ins.standing_in({f"{__name__}.which": lambda: 2}) as used:
        assert which() == 2 and used and not which.signatures
        monkeypatch.setattr(stand_ins, "_PATIENCE", -1)
        assert which() == 1


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", "--sphere 0 0 40 --noise fixed"])
def test_the_first_command_compiles_nothing_and_agrees_with_later_ones(data, tmp_path, options):
    def fit(cache):
        words = ["fit-dipole", data / AVERAGE, "--time", "90", *options.split(), "-o", "fit.bdip"]
        places = {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(Path(api.__file__).parents[2])}
        command = [sys.executable, "-c", COUNTING, *words, "--overwrite"]
        printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | places)
        return *map(int, printed.split()[-2:]), api.read(tmp_path / "fit.bdip")

    loaded, compiled, first = fit(tmp_path / "cache")
    assert (loaded, compiled) == (0, 0)
    loaded, compiled, later = fit(tmp_path / "cache")
    assert loaded and not compiled
    np.testing.assert_allclose(first.position, later.position, 0, 1e-6)
    np.testing.assert_allclose(first.moment, later.moment, 0, 1e-4 * np.abs(later.moment).max())
