"""The three-compartment model of the measured head `sample`, for its 60 electrodes."""

import os
from itertools import count
from pathlib import Path

import mne
import numpy as np

from tests.benchmarks.bem import once
from tests.benchmarks.harness import Row, timed
from tests.support import heads
from workbench import api
from workbench.core.data.geometry import unit
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.forward.conductor import LeadField
from workbench.core.running.memory import release_memory

SAMPLES, TRIALS = 20, 50


def measure():
    beside = Path(__file__).resolve().parents[3] / "shared" / "data"
    data = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or beside)
    if not data.is_dir():
        print("The EEG BEM benchmarks are skipped: set MEG_WORKBENCH_TEST_DATA.")
        return []
    coarse = heads.surfaces_file(data, "1280-1280-1280")
    fine = mne.make_bem_model("sample", None, subjects_dir=data / "subjects", verbose="error")
    return [
        *rows(data, coarse, mne.read_bem_surfaces(coarse, verbose="error")),
        *rows(data, data / "subjects/sample", fine),
        joint_fit_row(data, coarse),
    ]


def rows(data, path, surfaces):
    averages, trans = api.read(data / heads.AVERAGE), data / heads.TRANS
    anatomy, transform, sensors = api.read(path), api.read(trans), averages.sensors
    info = mne.io.read_info(data / heads.AVERAGE, verbose="error")

    def model():
        release_memory()  # Or the solution would be the one that was kept.
        return api.head_model(averages, "auto", transform, anatomy, channels=["eeg"])

    head, electrodes = model(), sensors.of_kind("eeg", with_bads=True)
    nodes = heads.nodes(head.conductor, 0.00575)
    seconds, ours = timed(lambda: LeadField(model().conductor, sensors, electrodes).lead(nodes), 3)
    skulls = count(0.01, 0.001)
    changing = timed(lambda: head.with_skull_conductivity(next(skulls)), 3)[0]

    def peer(places):
        return heads.mne_lead(info, places, solution, trans, meg=False, eeg=True)

    solving, solution = once(lambda: mne.make_bem_solution(surfaces, verbose="error"))
    peer(nodes[:2])  # To warm up its compiled code.
    leading, theirs = once(lambda: peer(nodes))
    error = heads.errors(heads.referenced(ours), heads.referenced(theirs)).max()
    note = f"mne: {solving:.1f} s + {leading:.1f} s; lead fields differ by {error:.1e} at most"
    what = f"EEG BEM of 3 × {len(surfaces[0]['tris']):,} triangles, and {len(nodes):,} sources"
    return [
        Row(what, seconds, solving + leading, 10, note),
        Row("Another conductivity of that skull", changing, solving),
    ]


def joint_fit_row(data, path):
    """mne's set-up is taken off by timing one sample as well."""
    averages, trans, both = api.read(data / heads.AVERAGE), data / heads.TRANS, ["meg", "eeg"]
    noise, sensors = data / "vectorview/test-cov.fif", averages.sensors
    head = api.head_model(averages, "auto", trans, path, channels=both)
    fitter = DipoleFitter(sensors, api.modelled_rows(sensors, both), head, api.read(noise), TRIALS)
    info, solution = (
        mne.io.read_info(data / heads.AVERAGE, verbose="error"),
        heads.mne_solution(path),
    )
    covariance, random = mne.read_cov(noise, verbose="error"), np.random.default_rng(0)
    nodes = heads.nodes(head.conductor, 0.007)
    depths = head.conductor.region(None).clearance(nodes)[0]
    places = random.choice(
        nodes[(depths > 0.005) & (depths < 0.025) & (nodes[:, 2] > 0.05)], SAMPLES
    )
    lead = heads.mne_lead(info, places, solution, trans, eeg=True)
    samples = np.zeros((len(sensors), SAMPLES))
    moments = 50e-9 * unit(random.normal(size=places.shape))
    samples[sensors.of_kind("grad", "mag", "eeg", with_bads=True)] = np.einsum(
        "ni,nic->cn", moments, lead
    )
    measured = [sensors.index(name) for name in covariance.ch_names]
    deviations = np.sqrt(covariance.data.diagonal())
    colour = np.linalg.eigh(covariance.data / np.outer(deviations, deviations))
    white = random.normal(size=(SAMPLES, len(measured))) * np.sqrt(colour[0].clip(0) / TRIALS)
    samples[measured] += deviations[:, None] * (colour[1] @ white.T)

    def peer(count):
        evoked = mne.EvokedArray(samples[:, :count], info, nave=TRIALS, verbose="error")
        return mne.fit_dipole(evoked, covariance, solution, trans, verbose="error")[0]

    seconds, ours = timed(lambda: fitter.fit(samples, np.arange(SAMPLES)).position)
    peer(1)  # To warm up its compiled code.
    one, (all_of_them, fitted) = once(lambda: peer(1))[0], once(lambda: peer(SAMPLES))
    apart = np.median(np.linalg.norm(ours - fitted.pos, axis=1)) * 1e3
    return Row(
        f"Fit of MEG and EEG per sample of {SAMPLES}, after set-up",
        seconds / SAMPLES,
        (all_of_them - one) / (SAMPLES - 1),
        50,
        f"simulated dipoles; positions differ by {apart:.2f} mm (median)",
    )
