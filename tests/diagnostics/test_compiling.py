"""Compiling ahead: the table is whole, and nothing is left to compile afterwards."""

import os
import shlex
import subprocess
import sys

import pytest

from tests import kernel_types
from workbench import api
from workbench.cli import main
from workbench.core.errors import CancelledError
from workbench.core.feedback import reporting_to
from workbench.diagnostics import compiling, kernel_table

MEND = "Run what calls it, then: python -m tests.kernel_types"
USUAL = """
average {raw} --event 1 --highpass 1 --lowpass 40
filter {v}/sample_audvis_raw.fif --highpass 0.03 -o slow_raw.fif
fit-dipole {v}/left_auditory-ave.fif --time 90 -o fit.png
fit-dipole {v}/left_auditory-ave.fif --time 70 --until 110 --sphere 0 0 40 --noise fixed
fit-dipole {v}/sample_audvis_raw.fif --time 1500 --channels meg eeg
propose-model {v}/left_auditory-ave.fif
forward {v}/left_auditory-ave.fif --subject {d}/subjects/sample --spacing 15 \
    --trans {v}/sample_audvis_trunc-trans.fif -o cortex-fwd.fif
image {v}/left_auditory-ave.fif --forward cortex-fwd.fif --method dspm -o tone.png
image {v}/left_auditory-ave.fif --forward cortex-fwd.fif --method mce
tfr {raw} --event 1 --frequencies 20 40 10
sss {v}/sample_audvis_raw.fif -o sample_raw_sss.fif
track-dipoles {v}/left_auditory-ave.fif --sphere 0 0 40
"""
# Runs the commands of its arguments, and then names each kernel that the cache did not have.
WATCHING = """
import shlex, sys
from workbench.cli import main
from workbench.diagnostics.kernel_table import spelling

for line in sys.argv[1:]:
    assert main(shlex.split(line)) == 0, line
print("Compiled:")
for name, module in list(sys.modules.items()):
    if name.startswith(("workbench", "plugins")) and name.endswith("kernels"):
        for each in vars(module).values():
            for types in each.stats.cache_misses if hasattr(each, "py_func") else ():
                print(name, each.__name__, spelling(types))
"""


def test_every_kernel_is_in_the_table_with_its_number_of_arguments():
    entries, uses = kernel_types.entry_kernels(), kernel_table.kernel_uses()
    assert ("plugins.tracking.likelihood_kernels", "log_likelihoods") in entries
    listed = {(use[:2], len(kernel_table.signature(use.arguments))) for use in uses}
    assert listed == set(entries.items()), MEND
    # The bootstrap watches these files.
    assert all(module.endswith("kernels") for module, _ in entries)


def test_the_table_spells_types_as_numba_sees_them():
    import numba
    import numpy as np

    values = (True, 1.0, np.frombuffer(b"ab", np.uint8), (1, 2), (np.ones((3, 3))[:, :2], 1))
    types = tuple(map(numba.typeof, values))
    spelt = "bool float64 uint8[1C!] ( int64 int64 ) ( float64[2A] int64 )"
    assert kernel_table.spelling(types) == spelt and kernel_table.signature(spelt) == types


def test_a_folder_that_cannot_be_written_is_named(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert main(["compile-kernels"]) == 2
    assert "cannot be written" in capsys.readouterr().err


@pytest.mark.slow
def test_cancel_ends_the_processes(tmp_path, monkeypatch):
    def cancel(_fraction):
        raise CancelledError("The work was cancelled.")

    started, start = [], compiling.start_serving

    def noting(*arguments, **variables):
        started.append(start(*arguments, **variables))
        return started[-1]

    monkeypatch.setattr(compiling, "start_serving", noting)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with pytest.raises(CancelledError), reporting_to(cancel):
        api.compile_kernels()
    assert len(started) >= 2 and all(each.returncode for each in started)


@pytest.mark.slow
def test_another_user_reads_the_installations_kernels(tmp_path, monkeypatch):
    shared = tmp_path / "program" / "kernels"
    use = next(each for each in kernel_table.kernel_uses() if each.module.endswith("fif.kernels"))
    monkeypatch.setattr(compiling, "shared_kernel_folder", lambda: shared)
    monkeypatch.setattr(compiling, "kernel_uses", lambda: [use])
    usual = os.umask(0o077)
    try:
        assert api.compile_kernels(shared=True).compiled
    finally:
        os.umask(usual)
    assert {path.stat().st_mode & 0o777 for path in shared.rglob("*")} == {0o755, 0o644}

    def must_compile(folder):
        code = (
            "from pathlib import Path; from workbench.core.running import jit;"
            f"jit.shared_kernel_folder = lambda: Path({str(folder)!r});"
            f"from workbench.diagnostics.kernel_table import *; print(make_ready({use!r}))"
        )
        own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "user")}
        return subprocess.check_output([sys.executable, "-c", code], env=own, text=True).strip()

    assert [must_compile(shared), must_compile(tmp_path / "none")] == ["False", "True"]


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The environment of a user who began with an empty cache, and compiled ahead."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NUMBA_CACHE_DIR", str(tmp_path_factory.mktemp("kernels")))
        first, again = api.compile_kernels(), api.compile_kernels()
        assert first.total == len(kernel_table.kernel_uses()) and again.compiled == 0
        return {"NUMBA_CACHE_DIR": str(first.folder), "PYTHONPATH": str(kernel_types.CHECKOUT)}


@pytest.mark.slow
@pytest.mark.parametrize("commands", [USUAL, "demo --no-gui --out demo"], ids=["commands", "demo"])
def test_usual_analyses_compile_nothing_afterwards(
    compiled, commands, data, simulated_raw, tmp_path
):
    paths = {"d": data, "v": data / "vectorview", "raw": simulated_raw}
    places = {key: shlex.quote(str(path)) for key, path in paths.items()}
    command = [sys.executable, "-c", WATCHING, *commands.format(**places).strip().splitlines()]
    options = {"cwd": tmp_path, "env": os.environ | compiled, "text": True}
    done = subprocess.run(command, capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    assert done.stdout.rpartition("Compiled:\n")[2] == "", MEND
