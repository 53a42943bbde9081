"""Single dipoles of 40 nAm in 100 trials: their error, and whether the region holds the truth."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.heads import REPORTED, segmented, true_head
from workbench import api

TIME = sessions.LATENCY * 1e3
_PER_COREGISTRATION = 4


class Outcome(NamedTuple):
    """For each fit: the error and the region's longest semi-axis in mm, and whether it holds."""

    errors: np.ndarray
    reaches: np.ndarray
    inside: np.ndarray

    @classmethod
    def of(cls, fits):
        """`fits` are pairs of one dipole and its true position in the head frame."""
        offsets = np.array([truth - dipole.position[0] for dipole, truth in fits])
        spreads = np.array([dipole.uncertainty[0] for dipole, _ in fits])
        distances = np.vecdot(offsets, np.linalg.solve(spreads, offsets[..., None])[..., 0])
        reaches = np.sqrt(7.81 * np.linalg.eigvalsh(spreads)[:, -1])
        return cls(np.linalg.norm(offsets, axis=1) * 1e3, reaches * 1e3, distances <= 7.81)

    def __str__(self):
        return (
            f"{np.median(self.errors):.1f} mm; {self.inside.mean():.0%} of {len(self.inside)} "
            f"inside; radius {np.median(self.reaches):.1f} mm"
        )


def _through_a_file(averages):
    with tempfile.TemporaryDirectory() as folder:
        api.write(averages, path := Path(folder, "x-ave.fif"))
        return api.read(path)


def _by_mne(raw):
    epochs = mne.Epochs(raw, mne.find_events(raw), tmin=-0.2, tmax=0.5)
    with tempfile.TemporaryDirectory() as folder:
        epochs.average().save(path := Path(folder, "x-ave.fif"))
        return api.read(path)


def _plain(raw):
    return api.average(recording_of(raw))


AVERAGERS = {
    "here": _plain,
    "file": lambda raw: _through_a_file(_plain(raw)),
    "foreign": _by_mne,
    "sss": lambda raw: api.average(api.sss(recording_of(raw))),
}


def fits(data, name, count, seed, averager="here", slow=False, t1=False, **options):
    """With `t1`, the points are planted and coregistered to the segmented T1, and the truth is
    where that coregistration shows the source."""
    head, found = true_head(data, name), []
    info, trans = head.info, None
    for number, (place, _, field) in enumerate(zip(*head.sources(count, seed), strict=True)):
        is_new = number % _PER_COREGISTRATION == 0
        if is_new and (t1 or name != "sample"):
            info = head.digitised([seed, number])
        raw = sessions.session_raw(data, info, sessions.response_of(field), seed + number, slow)
        averages = AVERAGERS[averager](raw)
        if t1:
            trans = api.coregister(averages, segmented(head.t1)) if is_new else trans
            on_the_mri = mne.transforms.apply_trans(head.head_to_mri, place)
            place = trans.head_to_mri.inverse().move(on_the_mri, "mri")
        found.append((api.fit_dipole(averages, TIME, trans=trans, **options), place))
    return found


CASES = {
    "no MRI": ({}, 3, 10),
    "own T1, planted coregistrations": ({"t1": True}, 2.5, 8),
    "no MRI, an average that went through a file": ({"averager": "file"}, 3, 10),
    "no MRI, slow noise": ({"slow": True}, 3, 10),
    "own T1, slow noise, through a file": ({"t1": True, "slow": True, "averager": "file"}, 2.5, 8),
    "no MRI, after SSS": ({"averager": "sss"}, 3, 10),
    "own T1, after SSS": ({"t1": True, "averager": "sss"}, 2.5, 8),
    "no MRI, mne's average with only a baseline": ({"averager": "foreign"}, 3, 10),
    "the same with slow noise": ({"averager": "foreign", "slow": True}, None, None),
}


def figures(data, quick):
    """The quick part is too small to tell 95% from 100%, so it has no upper bound on the share."""
    names, count = (REPORTED[:1], 8) if quick else (REPORTED, 100)
    least, most = (0.75, 1) if quick else (0.9, 0.99)
    for number, (case, (options, error, radius)) in enumerate(CASES.items()):
        if quick and number not in (0, 4, 5, 7):
            continue
        seed = 1000 * (number + 1)
        found = Outcome.of(
            [fit for name in names for fit in fits(data, name, count, seed, **options)]
        )
        met = least <= found.inside.mean() <= most
        target = f"{least * 100:.0f} to {most:.0%}"
        if error:
            # Eight sources leave the median open by a third.
            met &= np.median(found.errors) < error * (1.33 if quick else 1)
            met &= np.median(found.reaches) < radius
            target = f"{error} mm; {target}; {radius} mm"
        yield Figure(f"Dipole: {case}", str(found), target, met)
