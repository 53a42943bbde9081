"""Radial and tangential dipoles in MEG with EEG, under skulls of unknown conductivity.

The potentials are those of mne's three compartments in FreeSurfer's surfaces, and the noise has
the measured covariance of MEG and EEG together.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans

from tests.support.heads import AVERAGE, TRANS
from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.dipoles import TIME, Outcome
from tests.truth.heads import REPORTED, true_head
from workbench import api
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data.geometry import unit

BOTH = ["meg", "eeg"]
COARSE_BEM = "subjects/sample/bem/sample-1280-1280-1280-bem.fif"
USUAL_SKULL = 0.006
# The quintiles of what the product expects: a factor of 3 either way, at 95%.
SKULLS = tuple(USUAL_SKULL * np.exp(0.56 * z) for z in (0, -1.28, 0.52, 1.28, -0.52))
CASES = [("own surfaces", "surfaces", 20, 100), ("no MRI", None, 10, 200)]
_DIGITISING, _PER_COREGISTRATION = 0.002, 10


@cache
def solution(data, name, skull, level=3):
    model = mne.make_bem_model(name, level, [0.3, skull, 0.3], data / "subjects")
    return mne.make_bem_solution(model)


@cache
def capped(data, name):
    """The true info of the 60 measured electrodes, moved onto the scalp of the head `name`."""
    head, info = true_head(data, name), mne.io.read_info(data / AVERAGE)
    info = mne.pick_info(info, mne.pick_types(info, eeg=True, exclude=[]))
    places = apply_trans(head.head_to_mri, [each["loc"][:3] for each in info["chs"]])
    places = MeshIndex(head.scalp).nearest(places).points
    places = apply_trans(np.linalg.inv(head.head_to_mri), places)
    for channel, place in zip(info["chs"], places, strict=True):
        channel["loc"][:3] = place
    return mne.Info(**dict(info) | {"projs": [], "bads": []})


def potentials(data, name, skull, positions, level=3):
    """mne's potentials (n, 3, 60) of unit dipoles at `positions` (n, 3) in the head frame."""
    to_mri = true_head(data, name).head_to_mri
    grid = {"rr": apply_trans(to_mri, positions), "nn": np.tile([0, 0, 1.0], (len(positions), 1))}
    forward = mne.make_forward_solution(
        capped(data, name),
        mne.transforms.Transform("head", "mri", to_mri),
        mne.setup_volume_source_space(pos=grid),
        solution(data, name, skull, level),
        meg=False,
    )
    return forward["sol"]["data"].T.reshape(len(positions), 3, -1)


def digitised(data, name, seed, error=_DIGITISING):
    """The info of MEG and EEG, with planted points and electrodes that err by `error` (m)."""
    meg, eeg = true_head(data, name).digitised(seed), capped(data, name).copy()
    random = np.random.default_rng([3, *np.ravel(seed)])
    for channel in eeg["chs"]:
        channel["loc"][:3] += random.normal(0, error, 3)
    return mne.Info(**dict(meg) | {k: meg[k] + eeg[k] for k in ("chs", "ch_names", "nchan")})


@cache
def noise_root(data, names):
    stored = mne.read_cov(data / sessions.COVARIANCE)
    rows = [stored.ch_names.index(name) for name in names]
    matrix = stored.data[np.ix_(rows, rows)]
    scale = np.sqrt(np.diag(matrix))
    for row in [names.index(name) for name in stored["bads"]]:
        matrix[row], matrix[:, row] = 0, 0
        scale[row] = np.median(scale[306:] if row >= 306 else scale[row % 3 : 306 : 3])
        matrix[row, row] = scale[row] ** 2
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    return (scale[:, None] * vectors * np.sqrt(values.clip(0))).astype(np.float32)


def session_raw(data, info, response, seed, trials=100):
    """`response` (366, samples) follows each stimulus. The first electrode is the reference."""
    onsets = 120 + 150 * np.arange(trials)
    white = np.random.default_rng([seed, 7]).standard_normal((366, onsets[-1] + 240), np.float32)
    samples = (noise_root(data, tuple(info.ch_names)) @ white).astype(float)
    for onset in onsets:
        samples[:, onset : onset + response.shape[1]] += response
    samples[306:] -= samples[306].copy()
    return sessions.raw_of(info, samples, onsets)


def averaged(data, info, response, seed, trials=100):
    return api.average(recording_of(session_raw(data, info, response, seed, trials)))


class Source(NamedTuple):
    position: np.ndarray
    moment: np.ndarray
    field: np.ndarray


def sources(data, name, count, seed, skulls=SKULLS, level=3):
    """Every other one points the way that MEG sees least. They take the `skulls` in turn."""
    head = true_head(data, name)
    places, moments, _ = head.sources(count, seed)
    magnetic = head.lead(places)
    moments[1::2] = np.linalg.svd(magnetic, full_matrices=False)[0][1::2, :, 2]
    electric = np.zeros((count, 3, 60))
    for at, skull in enumerate(skulls[:count]):
        own = slice(at, None, len(skulls))
        electric[own] = potentials(data, name, skull, places[own], level)
    fields = np.einsum("ni,nic->nc", moments, np.concatenate([magnetic, electric], axis=2))
    return list(map(Source, places, moments, fields))


@cache
def anatomy(data, name):
    landmarks = api.Points(true_head(data, name).landmarks, "mri")
    return replace(api.read(data / "subjects" / name), landmarks=landmarks)


def placed(data, name, averages, how):
    """The coregistration, and what takes a true position to where that shows it."""
    if how is None:
        return None, lambda place: place
    trans = api.coregister(averages, anatomy(data, name))
    to_head = trans.head_to_mri.inverse()
    true = true_head(data, name).head_to_mri
    return trans, lambda place: to_head.move(apply_trans(true, place), "mri")


def fits(data, name, count, seed, how, skulls=SKULLS, choices=(BOTH,)):
    """For each choice of channels, each dipole with its true position and moment."""
    found = [[] for _ in choices]
    info = trans = shown = None
    for number, source in enumerate(sources(data, name, count, seed, skulls)):
        is_new = number % _PER_COREGISTRATION == 0
        info = digitised(data, name, [seed, number]) if is_new else info
        averages = averaged(data, info, sessions.response_of(source.field), seed + number)
        trans, shown = placed(data, name, averages, how) if is_new else (trans, shown)
        for each, channels in zip(found, choices, strict=True):
            dipole = api.fit_dipole(averages, TIME, trans=trans, channels=channels)
            each.append((dipole, shown(source.position), source.moment))
    return found


def angles(found):
    cosines = [abs(unit(dipole.moment[0]) @ moment) for dipole, _, moment in found]
    return np.degrees(np.arccos(np.minimum(cosines, 1)))


def described(found):
    outcome, turned = Outcome.of([each[:2] for each in found]), angles(found)
    tangential, radial = (np.median(outcome.errors[at::2]) for at in (0, 1))
    return (
        outcome,
        np.median(turned),
        (
            f"{outcome}; {np.median(turned):.1f}°; tangential {tangential:.1f} mm, "
            f"radial {radial:.1f} mm"
        ),
    )


def calibrations(data, skull, count, seed):
    """The calibrated conductivities over the true `skull`, and the joint errors in mm of other
    sources with those and with the true one.

    A coarser truth than 5,120 triangles errs by 5% in amplitude, which is 20% in conductivity.
    """
    info, found = digitised(data, "sample", seed), sources(data, "sample", count, seed, (skull,), 4)
    each = [
        averaged(data, info, sessions.response_of(source.field, 60e-9), seed + number, 200)
        for number, source in enumerate(found)
    ]
    trans, shown = placed(data, "sample", each[0], "surfaces")
    skulls = [api.calibrate_skull(averages, trans=trans) for averages in each[::2]]
    errors = [
        [
            api.fit_dipole(averages, TIME, trans=trans, channels=BOTH, skull=used).position[0]
            - shown(source.position)
            for averages, source in zip(each[1:], found[1:], strict=True)
        ]
        for used in (skulls[0], replace(skulls[0], conductivity=skull))
    ]
    ratios = np.array([each.conductivity / skull for each in skulls])
    return ratios, np.median(np.linalg.norm(errors, axis=2), axis=1) * 1e3


def _quick(data):
    """In coarse surfaces, with the true coregistration."""
    info, found = digitised(data, "sample", 0), []
    head = {"bem": api.read(data / COARSE_BEM), "trans": api.read(data / TRANS)}
    for number, source in enumerate(sources(data, "sample", 2, 5, SKULLS[:1])):
        averages = averaged(data, info, sessions.response_of(source.field, 200e-9), number, 20)
        dipole = api.fit_dipole(averages, TIME, channels=BOTH, **head)
        found.append((dipole, source.position, source.moment))
    outcome, turned, text = described(found)
    met = outcome.errors.max() < 10 and turned < 10 and outcome.inside.all()
    return Figure("MEG with EEG: two sources", text, "10 mm; 10°; both inside", met)


def figures(data, quick):
    if quick:
        yield _quick(data)
        return
    for case, how, count, seed in CASES:
        each = [fits(data, name, count, seed, how, choices=(BOTH, ["eeg"])) for name in REPORTED]
        for title, found in zip(("MEG with EEG", "EEG"), zip(*each, strict=True), strict=True):
            outcome, turned, text = described([fit for head in found for fit in head])
            met, target = outcome.inside.mean() >= 0.9, "90% or more"
            if how and title != "EEG":
                met &= np.median(outcome.errors) < 4 and turned < 10 and not outcome.inside.all()
                target = "4 mm; 90 to 99%; 10°"
            yield Figure(f"{title}: {case}", text, target, met)
    yield from skull_figures(data)


def skull_figures(data):
    for title, skull in [("three times", 0.018), ("a third", 0.002)]:
        ratios, (error, least) = calibrations(data, skull, 6, 300)
        yield Figure(
            f"A skull of {title} the usual conductivity",
            f"calibrated to {ratios.min():.2f} to {ratios.max():.2f} of it; joint error "
            f"{error:.1f} mm, and {least:.1f} mm with the true value",
            "within 20%; 1 mm more",
            np.abs(ratios - 1).max() < 0.2 and error < least + 1,
        )
