"""How often the region holds the truth for each kind of head model, with the noise known.

`python -m tests.truth.calibration` prints it. The sizes in `core/forward/heads/model.py` are chosen
so that it is near 95% here. Only `sample_ecog` has both a 1 mm T1 and a skull that is not ours,
so the error of a segmented skull is calibrated on it.
"""

import os
import warnings
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from tests.truth import sessions
from tests.truth.dipoles import Outcome
from tests.truth.heads import CALIBRATING, segmented, true_head
from workbench import api
from workbench.io.fif.sensors import sensors_from_info

_TRIALS = 100
# Where people put the ear points differs by this much from site to site.
_LOWER_EARS = (0.0, 0.015)


def _average(data, info, fields, seed):
    """One source at each sample."""
    sensors, root = sensors_from_info(info), sessions.noise_root(data, tuple(info.ch_names))
    noise = sessions.noise(data, info, len(fields), seed) / np.sqrt(_TRIALS)
    known = api.Covariance(sensors.names, root @ root.T)
    samples = fields.T * sessions.STRENGTH + noise
    return api.Evoked("", sensors, samples, 1e3, 0.0, _TRIALS, noise=known).with_sensors(sensors)


def _with_points(evoked, change):
    points = change(evoked.sensors.digitization)
    return replace(evoked, sensors=replace(evoked.sensors, digitization=points))


def _lower_ears(points, drop):
    return replace(
        points, xyz=points.xyz - np.isin(points.roles, ["lpa", "rpa"])[:, None] * [0, 0, drop]
    )


def _landmarks_alone(points):
    return replace(points, xyz=points.xyz[:3], roles=points.roles[:3])


def _pairs(evoked, places, **options):
    dipoles = api.fit_dipole(evoked, 0, len(places) - 1, find_bad=False, **options)
    return [(dipoles.pick([row]), place) for row, place in enumerate(places)]


def without_an_mri(data, heads, count=60):
    found = {}
    for head in heads:
        for seed, drop in enumerate(_LOWER_EARS):
            places, _, fields = head.sources(count, seed)
            evoked = _average(data, head.info, fields, seed)
            evoked = _with_points(evoked, lambda points, drop=drop: _lower_ears(points, drop))
            sphere = api.head_model(evoked, "points-sphere")
            for model, pairs in {
                "Template": _pairs(evoked, places),
                "Template on landmarks": _pairs(_with_points(evoked, _landmarks_alone), places),
                "Sphere in the points": _pairs(evoked, places, head=sphere),
                "Sphere at 0 0 40": _pairs(_with_points(evoked, lambda _: None), places),
            }.items():
                found.setdefault(model, []).extend(pairs)
    return found


def with_a_t1(data, head, anatomy, coregistrations=12, count=10):
    found, (places, _, fields) = [], head.sources(coregistrations * count, 0)
    on_the_mri = mne.transforms.apply_trans(head.head_to_mri, places)
    for seed, rows in enumerate(np.split(np.arange(len(places)), coregistrations)):
        evoked = _average(data, head.digitised(seed), fields[rows], seed)
        fit = api.coregister(evoked, anatomy)
        found += _pairs(evoked, fit.head_to_mri.inverse().move(on_the_mri[rows], "mri"), trans=fit)
    return {"Own T1": found}


def main():
    usual = Path(__file__).parents[3] / "shared" / "data"
    data = Path(os.environ.get("MEG_WORKBENCH_TEST_DATA") or usual)
    mne.set_log_level("error")
    warnings.simplefilter("ignore", api.WorkbenchWarning)
    own = true_head(data, "sample_ecog")
    found = without_an_mri(data, [true_head(data, name) for name in CALIBRATING])
    for model, pairs in (found | with_a_t1(data, own, segmented(own.t1))).items():
        print(f"{model}: {Outcome.of(pairs)}")


if __name__ == "__main__":
    main()
