"""The one-compartment boundary-element model of the measured head `sample`, 5,120 triangles."""

import os
import time
from pathlib import Path

import mne
import numpy as np

from tests.benchmarks.harness import Row, timed, timed_anew
from tests.support import heads, oracle, simulate
from workbench import api
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.noise.whitening import fixed_noise
from workbench.core.running.memory import release_memory
from workbench.io.fif.sensors import sensors_from_info

SAMPLES, BASELINE = 30, 200


def once(work):
    begin = time.perf_counter()
    result = work()
    return time.perf_counter() - begin, result


def measure():
    beside = Path(__file__).resolve().parents[3] / "shared" / "data"
    data = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or beside)
    if not data.is_dir():
        print("The BEM benchmarks are skipped: set MEG_WORKBENCH_TEST_DATA.")
        return []
    path, trans = heads.surfaces_file(data, 5120), data / heads.TRANS
    averages = api.read(data / heads.AVERAGE)
    anatomy, transform, sensors = api.read(path), api.read(trans), averages.sensors
    info = heads.meg_info(data)
    model = api.head_model(averages, "bem-1", transform, anatomy)
    nodes = heads.nodes(model.conductor, 0.00575)

    def solve_and_lead():
        release_memory()  # Or the solution would be the one that was kept.
        head = api.head_model(averages, "bem-1", transform, anatomy)
        return heads.lead(head.conductor, sensors, nodes)

    seconds, ours = timed(solve_and_lead, 3)
    solving, solution = once(lambda: heads.mne_solution(path))
    leading, theirs = once(lambda: heads.mne_lead(info, nodes, solution, trans))
    note = (
        f"mne: {solving:.1f} s + {leading:.1f} s; "
        f"lead fields differ by {heads.errors(ours, theirs).max():.1e} at most"
    )
    row = Row(f"BEM solution and {len(nodes):,} sources", seconds, solving + leading, 5, note)
    return [row, *fit_rows(model, info, solution, trans)]


def fit_rows(head, info, solution, trans):
    """mne's set-up is taken off by timing one sample as well."""
    samples = heads.noisy_dipoles(info, head.conductor, solution, trans, SAMPLES)
    sensors = sensors_from_info(info)
    fitter = DipoleFitter(sensors, api.select(sensors, "meg"), head, fixed_noise(sensors), 1)
    quiet = np.random.default_rng(1).standard_normal((len(sensors), BASELINE))
    data = np.hstack([quiet * simulate.fixed_deviations(info), samples])
    average = api.Evoked("simulated", sensors, data, 1000.0, -BASELINE / 1e3, 1, (-0.2, -0.001))

    def step(sample, **options):
        return api.fit_dipole(average, sample, head=head, **options)

    def alone(**options):
        return timed(lambda: [step(k, **options) for k in range(SAMPLES)], 5)[0] / SAMPLES

    def peer(count):
        evoked = mne.EvokedArray(samples[:, :count], info, verbose="error")
        return mne.fit_dipole(evoked, oracle.fixed_noise(info), solution, trans, verbose="error")[0]

    seconds, ours = timed(lambda: fitter.fit(samples, np.arange(SAMPLES)).position)
    with api.collecting_warnings():
        assert "Baseline" in step(0).noise_model
        default, fixed, first = alone(), alone(noise="fixed"), timed_anew(lambda: step(0), 3)
    one, (all_of_them, theirs) = once(lambda: peer(1))[0], once(lambda: peer(SAMPLES))
    apart = np.linalg.norm(ours - theirs.pos, axis=1) * 1e3
    note = (
        f"simulated dipoles; positions differ by {np.median(apart):.2f} mm (median), "
        f"{apart.max():.2f} mm at most"
    )
    peer_seconds = (all_of_them - one) / (SAMPLES - 1)
    return [
        Row(
            f"BEM fit per sample of {SAMPLES}, after set-up",
            seconds / SAMPLES,
            peer_seconds,
            30,
            note,
        ),
        Row("One BEM fit alone: the step, with the default noise", default, peer_seconds, 50),
        Row("The same with the peer's fixed noise", fixed, peer_seconds, 50),
        Row("An average's first BEM fit, with each one's set-up", first, one),
    ]
