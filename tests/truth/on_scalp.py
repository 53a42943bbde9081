"""Simulated on-scalp arrays on real heads: dipoles of 40 nAm in 100 trials, and a uniform field."""

import tempfile
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from tests.support import on_scalp
from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.dipoles import TIME, Outcome
from tests.truth.heads import REPORTED, true_head
from workbench import api
from workbench.core.data import Anatomy, ArraySource

ARRAYS = {"64 triaxial": (64, 3), "34 dual-axis": (34, 2), "64 radial": (64, 1)}


def _through_fil(raw):
    with tempfile.TemporaryDirectory() as folder:
        recording = api.read(on_scalp.write_fil(raw, Path(folder)))
        return api.average(api.clean(recording))


def fits(data, name, array, count, seed, quick):
    """By case, pairs of a dipole and the truth. The own skull comes with its true placement.

    The quick part has only that, and no brain noise.
    """
    head, info = true_head(data, name), on_scalp.worn_array(data, name, *array)
    skull = Anatomy(name, surfaces={"inner_skull": head.skull})
    trans, own = api.Transform("head", "mri", head.head_to_mri), {}
    places, moments, _ = head.sources(count, seed)
    fields = sessions.STRENGTH * np.einsum("ni,nic->nc", moments, head.lead(places, info))
    background, found = None if quick else on_scalp.background_of(head, info), {}
    for number, (place, field) in enumerate(zip(places, fields, strict=True)):
        raw = on_scalp.session_raw(info, field, seed + number, background)
        cleaned = api.average(api.clean(recording_of(raw)))
        own = own or {"head": api.head_model(cleaned, subject=skull, trans=trans)}
        cases = {
            "corrected, own skull": (cleaned, own),
            "uncorrected, own skull": (api.average(recording_of(raw)), own),
        }
        if not quick:
            cases["corrected, no MRI"] = cleaned, {}
            cases["corrected, a FIL file with landmarks alone"] = _through_fil(raw), {}
        for case, (averages, options) in cases.items():
            # A FIL file's head frame is that of its landmarks, with their errors.
            in_device = cleaned.sensors.head_position().inverse().move(place, "head")
            truth = averages.sensors.head_position().move(in_device, "device")
            found.setdefault(case, []).append((api.fit_dipole(averages, TIME, **options), truth))
    return found


def suppression(info, seed, degrees=0.3):
    """By how much a uniform field falls, if the sensors point so many `degrees` (RMS) off."""
    random, directions = np.random.default_rng(seed), on_scalp.geometry(info)[1]
    errors = random.normal(0, np.radians(degrees) / np.sqrt(2), directions.shape)
    field = (directions + np.cross(errors, directions)) @ random.normal(0, 1e-10, (3, 400))
    noise = on_scalp.SENSOR_NOISE * random.standard_normal(field.shape)
    recording = recording_of(mne.io.RawArray(field + noise, info))
    corrected = replace(api.hfc(recording), source=ArraySource(field))
    good = corrected.sensors.good
    return field[good].std() / corrected.read(0, 400)[good].std()


def figures(data, quick):
    names, count = (REPORTED[:1], 2) if quick else (REPORTED, 15)
    for number, (title, array) in enumerate(list(ARRAYS.items())[: 1 if quick else None]):
        each = [fits(data, name, array, count, 7000 + 100 * number, quick) for name in names]
        for case in each[0]:
            found = Outcome.of([fit for cases in each for fit in cases[case]])
            error = 2 if "own" in case else 5 if "FIL" in case else 3
            met = np.median(found.errors) < error and found.inside.mean() >= 0.9
            target = f"{error} mm; 90% or more"
            yield Figure(f"On-scalp dipole, {title}: {case}", str(found), target, met)
        fall = suppression(on_scalp.worn_array(data, names[0], *array), number)
        check = f"On-scalp uniform field, {title}: axes 0.3° off"
        yield Figure(check, f"{fall:.0f}-fold", "100-fold", fall > 100)
