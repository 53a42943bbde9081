"""Resting rhythms in patches of FreeSurfer's cortex of `sample_ecog`, with measured noise.

The rhythms wax and wane as alpha does, which is the hard case for a leakage correction.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import scipy
from mne.transforms import apply_trans, translation

from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.heads import true_head
from workbench import api
from workbench.core.data import Hemisphere
from workbench.core.imaging.estimates.geometry import neighbours
from workbench.core.imaging.regions.atlas import cortical_parcels
from workbench.core.imaging.regions.parcels import parcel_numbers

SFREQ, SECONDS, STRENGTH, BAND = 100.0, 180, 15e-9, (8, 12)
_MEASURES = ("wpli", "imaginary", "envelope")
_PATCH, _FAR, _LARGE = 0.005, 0.07, 40


@cache
def model(data):
    """The true head, our forward model of it, and its parcels."""
    head, subject = true_head(data, "sample_ecog"), api.read(data / "subjects" / "sample_ecog")
    measurement = recording_of(sessions.raw_of(head.info, np.zeros((306, 10))))
    forward = api.forward(measurement, subject, api.Transform("head", "mri", head.head_to_mri))
    return head, forward, cortical_parcels(forward.sources)


@cache
def patches(data):
    """mne's field (306,) of a unit current in the middle of each large parcel that MEG sees well,
    and its place, by the parcel's number."""
    head, forward, parcels = model(data)
    sources, to_head = forward.sources, np.linalg.inv(head.head_to_mri)
    xyz = np.vstack([each.white.xyz for each in sources.anatomy.cortex])
    normals = np.vstack([each.white.normals() for each in sources.anatomy.cortex])
    random, seen, chosen = (
        np.random.default_rng(5),
        np.linalg.norm(forward.normal_gain(), axis=1),
        {},
    )
    for number, parcel in enumerate(parcels.items):
        if len(parcel.rows) >= _LARGE:
            places = sources.positions[parcel.rows]
            outside = scipy.spatial.KDTree(np.delete(sources.positions, parcel.rows, axis=0))
            inner = parcel.rows[np.argsort(-outside.query(places)[0])[: len(places) // 4]]
            if seen[row := inner[seen[inner].argmax()]] > np.median(seen):
                near = np.linalg.norm(xyz - sources.positions[row], axis=1) < _PATCH
                near &= normals @ sources.normals[row] > 0
                chosen[number] = random.choice(np.flatnonzero(near), 6)
    vertices = np.concatenate(list(chosen.values()))
    lead = head.lead(apply_trans(to_head, xyz[vertices]))
    fields = np.einsum("ni,nic->nc", normals[vertices] @ to_head[:3, :3].T, lead)
    fields = fields.reshape(len(chosen), 6, -1).mean(axis=1)
    return {
        k: (field, xyz[v].mean(axis=0))
        for (k, v), field in zip(chosen.items(), fields, strict=True)
    }


def _narrow(random, count, low, high):
    """Complex noise (count, samples) of unit power between two frequencies."""
    hertz = np.fft.fftfreq(round(SECONDS * SFREQ), 1 / SFREQ)
    white = random.standard_normal((count, len(hertz), 2)) @ [1, 1j]
    waves = np.fft.ifft(white * ((hertz >= low) & (hertz <= high)))
    return waves / waves.std(axis=1, keepdims=True)


def rhythms(seed, coupled):
    """Two currents (2, samples). Coupled ones share an envelope, and half their power at a lag."""
    random = np.random.default_rng([seed, 3])
    carriers, swells = (
        _narrow(random, 2, 8.5, 11.5),
        np.exp(0.7 * _narrow(random, 2, 0.02, 0.3).real),
    )
    if coupled:
        carriers[1] = (carriers[1] + np.exp(-1j) * carriers[0]) / np.sqrt(2)
        swells[1] = swells[0]
    waves = (carriers * swells).real
    return STRENGTH * waves / waves.std(axis=1, keepdims=True)


def recording(data, numbers, seed, coupled):
    """The rhythms of two parcels, with three bursts of an artefact that nobody has marked."""
    head = model(data)[0]
    samples = sessions.noise(data, head.info, round(SECONDS * SFREQ), seed, True, SFREQ)
    burst = np.outer(30 * samples.std(axis=1), np.hanning(40) * np.sin(0.6 * np.arange(40)))
    samples += np.transpose([patches(data)[k][0] for k in numbers]) @ rhythms(seed, coupled)
    for at in (1790, 7000, 12_345):
        samples[:, at : at + 40] += burst
    return recording_of(sessions.raw_of(head.info, samples, sfreq=SFREQ))


def pairs(data, count, seed):
    """Pairs of parcels that are far apart, and the closest pairs of neighbours."""
    known, (_, forward, parcels) = patches(data), model(data)
    touching = set(map(tuple, parcel_numbers(parcels)[neighbours(forward.sources)].tolist()))
    gaps = {
        (a, b): np.linalg.norm(known[a][1] - known[b][1]) for a in known for b in known if a < b
    }
    far = np.random.default_rng(seed).permutation([k for k in gaps if gaps[k] > _FAR])
    near = sorted((each for each in gaps if each in touching), key=gaps.get)
    return far[:count].tolist(), near[:count]


def _rank(matrix, first, second):
    return 1 + int((np.triu(matrix.values) > matrix.values[first, second]).sum())


def _bare(data):
    """The share of sources that a white surface alone puts in FreeSurfer's parcel."""
    _, forward, parcels = model(data)
    cortex = tuple(Hemisphere(each.white) for each in forward.sources.anatomy.cortex)
    bare = replace(forward.sources, anatomy=api.Anatomy("bare", cortex=cortex))
    found = api.connectivity(
        recording(data, list(patches(data))[:2], 0, True), replace(forward, sources=bare)
    )
    true, ours = (np.array([*e.names, ""])[parcel_numbers(e)] for e in (parcels, found.regions))
    return len(found.names), (true == ours)[true != ""].mean()


def _in_the_template(data, far):
    """The coupled pairs' ranks, on the template's cortex in a head that is misplaced by 4 mm."""
    head, forward, parcels = model(data)
    skull = replace(forward.sources.anatomy, cortex=(), parcellation=None)
    moved = api.Transform("head", "mri", translation(0.002, -0.003, 0.002) @ head.head_to_mri)
    rough, ranks = api.forward(recording(data, far[0], 0, True), skull, moved), []
    for seed, pair in enumerate(far, 200):
        found = api.connectivity(recording(data, pair, seed, True), rough, band=BAND)
        rows = [found.place(parcels.names[each]) for each in pair]
        ranks.append((found.between(*rows) > found.level, _rank(found, *rows)))
    return np.transpose(ranks)


def figures(data, quick):
    _, forward, parcels = model(data)
    far, near = pairs(data, 2 if quick else 12, 100)
    coupled, leaking = ({name: [] for name in (*_MEASURES, "plv")} for _ in range(2))
    strongest = []
    with api.collecting_warnings():
        for seed, (distant, close) in enumerate(zip(far, near, strict=True), 100):
            together, apart = (
                recording(data, distant, seed, True),
                recording(data, close, seed, False),
            )
            for name in coupled:
                one, other = (
                    api.connectivity(e, forward, [parcels], name, BAND) for e in (together, apart)
                )
                coupled[name].append((one.between(*distant) > one.level, _rank(one, *distant)))
                leaking[name].append(
                    (other.between(*close) > other.level, other.values.max() > other.level)
                )
            shares = api.region_spectra(together, forward, [parcels]).relative_power(BAND)
            strongest += [1 + int((shares > shares[k]).sum()) for k in distant]
    for name in _MEASURES:
        found, ranks = np.transpose(coupled[name])
        yield Figure(
            f"`connectivity`, {name}: two coupled parcels pass the level; their rank of 2,278",
            f"{found.sum()} of {len(far)}; median {np.median(ranks):g}, worst {ranks.max()}",
            "all; median 3",
            bool(found.all() and np.median(ranks) <= 3),
        )
        pair, anywhere = np.sum(leaking[name], axis=0)
        yield Figure(
            f"`connectivity`, {name}: two neighbours that only leak pass the level; any pair does",
            f"{pair} of {len(near)}; {anywhere} of {len(near)}",
            "none; 2 of 12",
            bool(pair == 0 and anywhere <= max(len(near) // 6, 1)),
        )
    leaks = np.sum(leaking["plv"], axis=0)[0]
    yield Figure(
        "`connectivity`, plv, which is not corrected: those neighbours pass the level",
        f"{leaks} of {len(near)}",
        "most, or they do not leak",
        bool(2 * leaks >= len(near)),
    )
    yield Figure(
        "`region-spectra`: the rank of a rhythm's parcel by relative power, with two rhythms",
        f"median {np.median(strongest):g}, worst {max(strongest)}",
        "median 4",
        bool(np.median(strongest) <= 4),
    )
    if not quick:
        found, ranks = _in_the_template(data, far)
        yield Figure(
            "`connectivity`: the coupled parcels on the template's cortex, with the head 4 mm off",
            f"{found.sum()} of {len(far)}; median {np.median(ranks):g}, worst {ranks.max()}",
            "10 of 12; median 5",
            bool(found.sum() >= 10 and np.median(ranks) <= 5),
        )
        count, share = _bare(data)
        yield Figure(
            "Parcels from a forward file alone: sources that are in FreeSurfer's parcel",
            f"{share:.0%}, of {count} parcels",
            "80%",
            bool(share >= 0.8 and count == 68),
        )
