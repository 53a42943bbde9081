"""From starting a new process to the help text, the window's first paint, and a fitted dipole."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import mne
import numpy as np

from tests.benchmarks.harness import Row, timed
from tests.support import heads, simulate
from workbench import api
from workbench.io.files.scratch import scratch_folder

# Leaving at once keeps the time to shut down out of the figure.
_WINDOW = (
    "import os; import workbench.cli; from workbench.gui.application import run_window;"
    "run_window([], on_shown=lambda window: os._exit(0)); os._exit(1)"
)
_PEER = """
import mne
mne.set_log_level("error")
evoked = mne.read_evokeds("simulated-ave.fif", 0)
noise, head = {}
dipole, _ = mne.fit_dipole(evoked.crop(0, 0), noise, head, mne.Transform("head", "mri"))
dipole.save("theirs.dip", overwrite=True)
"""
_OURS = "-m workbench fit-dipole simulated-ave.fif --time 0 -o ours.dip --overwrite"
# Our options, and the peer's noise and head. It is given the skull that we first have to fit.
_JOBS = {
    "in a sphere": (
        "--sphere 0 0 40 --noise simulated-cov.fif",
        'mne.read_cov("simulated-cov.fif"), mne.make_sphere_model((0, 0, 0.04), None)',
    ),
    "with no option": (
        "",
        'mne.read_cov("simulated-cov.fif"), mne.make_bem_solution("skull-bem.fif")',
    ),
}


def _seconds(*arguments):
    command = [sys.executable, *arguments]
    options = {"stdout": subprocess.PIPE, "check": True, "timeout": 120}
    return timed(lambda: subprocess.run(command, **options), repeats=5)[0]


def _write_inputs(data, folder):
    """A simulated average of 306 channels with a measured head shape, its noise, and the skull."""
    info = heads.meg_info(data)
    deviations = simulate.fixed_deviations(info)
    noise = np.random.default_rng(0).standard_normal((306, 121)) * deviations
    noise[:, -1:] += simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])
    evoked = mne.EvokedArray(noise, info, -120 / info["sfreq"], verbose="error")
    evoked.save(folder / "simulated-ave.fif", verbose="error")
    covariance = mne.Covariance(np.diag(deviations[:, 0] ** 2), info.ch_names, [], [], 10_000)
    covariance.save(folder / "simulated-cov.fif", verbose="error")
    with api.collecting_warnings():
        [skull] = api.head_model(api.read(folder / "simulated-ave.fif")).conductor.surfaces
    surface = {"rr": skull.xyz, "tris": skull.triangles, "sigma": 0.3, "id": 1, "coord_frame": 5}
    surface |= {"np": len(skull.xyz), "ntri": len(skull.triangles)}
    mne.write_bem_surfaces(folder / "skull-bem.fif", [surface], verbose="error")


def _wait_for_the_compiler(cache):
    """A first fit leaves a process behind that fills the cache, and would slow the next one."""
    before = None
    while before != (before := len([*cache.rglob("*")])):
        time.sleep(3)


def _fit_rows(folder, job, repeats=5):
    options, peer_model = _JOBS[job]
    ours, theirs = [*_OURS.split(), *options.split()], ["-c", _PEER.format(peer_model)]

    def run(arguments, cache):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
        begin, where = time.perf_counter(), {"cwd": folder, "env": environment}
        subprocess.run([sys.executable, *arguments], capture_output=True, check=True, **where)
        return time.perf_counter() - begin

    shutil.rmtree(folder / "theirs", ignore_errors=True)
    peers_first, times = run(theirs, "theirs"), []
    for _ in range(repeats):
        shutil.rmtree(folder / "ours", ignore_errors=True)
        first = run(ours, "ours")
        _wait_for_the_compiler(folder / "ours")
        times.append((first, run(ours, "ours"), run(theirs, "theirs")))
    first, later, peer = map(statistics.median, zip(*times, strict=True))
    places = [api.read(folder / f"{whose}.dip").position for whose in ("ours", "theirs")]
    apart = f"the positions differ by {np.linalg.norm(places[0] - places[1]) * 1e3:.2f} mm"
    note = f"mne with its kernels compiled; its own first process takes {peers_first:.1f} s"
    yield Row(f"Start: the first fit-dipole ever, {job}", first, peer, 0.5, note)
    yield Row(f"Start: a later fit-dipole, {job}", later, peer, 1, apart)


def measure():
    yield Row("Start: meg-workbench --help", _seconds("-m", "workbench", "--help"), target=1)
    yield Row("Start: the window, until its first paint", _seconds("-c", _WINDOW), target=3)
    beside = Path(__file__).resolve().parents[3] / "shared" / "data"
    data = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or beside)
    if not data.is_dir():
        print("The fits are skipped: set MEG_WORKBENCH_TEST_DATA.")
        return
    with scratch_folder() as folder:
        _write_inputs(data, folder)
        for job in _JOBS:
            yield from _fit_rows(folder, job)
