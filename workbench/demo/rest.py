"""Simulated rest with known coupled parcels: the demo's run, and a cohort of two groups."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from workbench import api
from workbench.core.anatomy.registration.to_template import moved
from workbench.core.data import Array, Recording, Sensors
from workbench.core.data.recording import ArraySource
from workbench.core.feedback import tracked
from workbench.demo import patient
from workbench.demo.basis import Basis
from workbench.io.anatomy.simulated_head import template_to_head
from workbench.io.anatomy.template import template

FILE = "simulated_resting_raw.fif"
PHASES = ("inferiorparietal-lh", "inferiorparietal-rh")
"""The second has a share of the first's alpha rhythm, `LAG` seconds later."""
ENVELOPES = ("precentral-lh", "precentral-rh")
"""Their beta rhythms wax and wane together, with unrelated phases."""
ALPHA, BETA, LAG = 10.5, 20.0, 0.02
COUPLING = {"control": 0.75, "patient": 0.05}
"""The coherence of the `PHASES`."""

_SFREQ, _SECONDS, _EACH_GROUP = 200.0, 100, 6
_SAMPLES = round(_SFREQ * _SECONDS)
_SITES = ((-46, -72.6, 27.3), (44.5, -62.1, 42.6), (-49.8, -8.2, 48.5), (50, -7, 46))
"""The sources of those four parcels on the template, in mm. They leak little into the others."""
_BACKGROUND = 200
_NOISE = {"grad": 2.6e-12, "mag": 32e-15, "eeg": 1.2e-6}
"""The patient's noise densities, at this rate."""


@cache
def _patterns() -> Array:
    """What 1 nAm gives at the helmet and the cap: at the `_SITES`, then all over the cortex."""
    scene, to_head = patient.Composer(patient.helmet_and_cap()), template_to_head()
    whites = [each.white for each in template().cortex]
    places = np.vstack([each.xyz for each in whites])
    normals = np.vstack([each.normals() for each in whites])
    sites = [np.linalg.norm(places * 1e3 - each, axis=1).argmin() for each in _SITES]
    in_cortex = np.concatenate([np.asarray(each.labels) >= 0 for each in template().cortex])
    patterns = []
    for vertex in (*sites, *scene.random.choice(np.flatnonzero(in_cortex), _BACKGROUND)):
        place = moved(to_head, places[vertex]) * 1e3
        seen = scene.along(place, to_head[:3, :3] @ normals[vertex])
        patterns.append(np.r_[seen.meg, np.broadcast_to(seen.eeg, len(scene.eeg))])
    return np.transpose(patterns)


def simulate_resting(
    seed: int = 0, coupling: float = COUPLING["control"], eeg: bool = True
) -> Recording:
    """Return 100 s with no events, in which the `ENVELOPES` and the `PHASES` are coupled."""
    random, patterns, sensors = np.random.default_rng([26, seed]), _patterns(), _sensors(eeg)
    hertz = np.fft.rfftfreq(_SAMPLES, 1 / _SFREQ)

    def noise(gain: Array, count: int = 1) -> Array:
        courses = np.fft.irfft(gain * np.fft.rfft(random.standard_normal((count, _SAMPLES))))
        return courses / courses.std(axis=1, keepdims=True)

    alpha, beta = (
        np.exp(-(((hertz - at) / width) ** 2)) for at, width in [(ALPHA, 1.5), (BETA, 5)]
    )
    leader, own = noise(alpha, 2)
    lagging = np.fft.irfft(np.fft.rfft(leader) * np.exp(-2j * np.pi * hertz * LAG))
    follower = np.sqrt(coupling) * lagging + np.sqrt(1 - coupling) * own
    bursts = np.exp(0.7 * noise(np.exp(-((hertz / 0.9) ** 2)))) * noise(beta, 2)
    background = 4 * noise(1 / (3 + hertz) + 0.05 * alpha, _BACKGROUND)
    samples = patterns @ np.vstack([12 * leader, 12 * follower, [[9], [6.5]] * bursts, background])
    levels = np.array([_NOISE[kind] for kind in sensors.kinds])[:, None]
    samples = samples[: len(sensors)] + levels * random.standard_normal((len(sensors), _SAMPLES))
    return Recording(sensors, _SFREQ, _SAMPLES, ArraySource(samples))


def _sensors(eeg: bool) -> Sensors:
    return patient.helmet_at(_SFREQ, {}, patient.CAP if eeg else ())


def add_rest(study: api.Study, basis: Basis) -> list[str]:
    api.write(simulate_resting(), study.folder / FILE)
    run = study.rename(study.run(api.read, study.folder / FILE), "Simulated patient, at rest")
    study.run(api.region_spectra, run, basis.forward)
    found = study.result(study.run(api.connectivity, run, basis.forward))
    first, second, value = found.strongest(1)[0]
    return [
        "",
        "At rest",
        f"  {found.title}: {value:.2f} between {first} and {second}, the strongest pair "
        f"(simulated: {' and '.join(PHASES)})",
    ]


def write_cohort(folder: Path) -> str:
    """Write a simulated BIDS data set of rest into a new `folder`, and return a few lines on it.

    The `PHASES` are coupled more weakly in its six patients than in its six controls. The
    `age` in participants.tsv has no effect. All subjects have the same head.
    """
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise api.FileError(f"{folder} is not an empty folder. Choose another for the cohort.")
    random, rows = np.random.default_rng(26), []
    for number, group in enumerate(tracked([*COUPLING] * _EACH_GROUP), 1):
        name, coupling = f"sub-{number:02}", COUPLING[group] + random.uniform(-0.05, 0.05)
        (own := folder / name / "meg").mkdir(parents=True)
        api.write(simulate_resting(number, coupling, eeg=False), own / f"{name}_task-rest_meg.fif")
        rows.append(f"{name}\t{group}\t{random.integers(25, 65)}\n")
    (folder / "participants.tsv").write_text(
        "".join(["participant_id\tgroup\tage\n", *rows]), "utf-8"
    )
    description = {"Name": "Simulated rest. No person was measured.", "BIDSVersion": "1.9.0"}
    (folder / "dataset_description.json").write_text(json.dumps(description, indent=2), "utf-8")
    return (
        f"SIMULATED cohort: {_EACH_GROUP} controls and {_EACH_GROUP} patients, {_SECONDS} s at "
        f"rest each. No person was measured.\nThe alpha rhythms of {' and '.join(PHASES)} "
        f"are coupled more weakly in the patients.\n\nThe BIDS data set is in {folder}"
    )
