"""Where the EEG electrodes are, checked at the point where they meet a head."""

import re

import numpy as np
import scipy

from workbench.core.data import Array, Sensors
from workbench.core.errors import InputError, listing
from workbench.core.feedback import warn

_HEAD_RADII = (0.02, 0.2)
_UNITS = {"centimetres": 100, "millimetres": 1000}
# In the 10-20 system, odd numbers are on the left.
_SIDED = re.compile(r"(?:EEG\W*)?(?:FP|AF|F[CT]?|CP?|TP?|PO?|O)(\d\d?)(?:-\w+)?", re.IGNORECASE)
_FEWEST_SIDED, _MOST_ASTRAY = 4, 0.8
_SAME_POINT = 0.001
_USUAL_GAP, _WIDEST_GAP, _STRAY = 0.008, 0.012, 0.025


def placed_electrodes(sensors: Sensors) -> Array:
    """Return the rows of the EEG channels whose positions are known, bad ones included."""
    rows = sensors.of_kind("eeg", with_bads=True)
    if sensors.electrodes is None:
        return rows[:0]
    return rows[np.isfinite(sensors.electrodes.xyz[rows]).all(axis=1)]


def head_electrodes(sensors: Sensors, rows: Array) -> Array:
    """Return the positions (n, 3) of the EEG channels `rows` in the head frame."""
    if len(missing := np.setdiff1d(rows, placed_electrodes(sensors))) or not sensors.electrodes:
        raise InputError(
            f"The position of {listing(sensors.names_of(missing))} is unknown, so the potential "
            "there cannot be computed. Give the electrodes' positions, or mark these channels bad."
        )
    return sensors.electrodes.xyz[rows]


def checked_electrodes(sensors: Sensors, rows: Array, with_bads: bool = True) -> Array:
    """Return the positions (n, 3) of all placed electrodes, if those of EEG `rows` suit a head.

    Refuse positions that are not in metres, or are mirrored. The readers put such files right.
    """
    head_electrodes(sensors, rows)
    every = placed_electrodes(sensors)
    good = every[sensors.good[every]]
    xyz = head_electrodes(sensors, good if len(good) else every)
    size = float(np.median(np.linalg.norm(xyz - xyz.mean(axis=0), axis=1)))
    if len(xyz) > 2 and not _HEAD_RADII[0] < size < _HEAD_RADII[1]:
        units = [name for name, per in _UNITS.items() if 0.05 < size / per < 0.13]
        raise InputError(
            f"The electrodes lie {size:.3g} m from their middle, which fits no head. "
            f"{''.join(f'They seem to be in {name}. ' for name in units)}Give them in metres."
        )
    if _mirrors_names(sensors.names_of(good), xyz) or _mirrors_digitization(sensors, xyz):
        raise InputError(
            "The electrodes are mirrored: those of the left lie on the right, so every source "
            "would too. Give their positions with x to the right, y to the front and z up."
        )
    if sensors.digitization and len(sensors.digitization.of("nasion")) and xyz[:, 2].max() < 0.02:
        raise InputError(
            "The electrodes lie under the landmarks: they are mirrored, or the LPA and RPA are "
            "exchanged. Give their positions with x to the right, y to the front and z up."
        )
    if caveat := sensors.electrode_caveat(rows):
        warn(caveat)
    return head_electrodes(sensors, every) if with_bads else xyz


def _mirrors_names(names: tuple[str, ...], xyz: Array) -> bool:
    astray = [
        (x > 0) == bool(int(match[1]) % 2)
        for name, x in zip(names, xyz[:, 0] - xyz[:, 0].mean(), strict=False)
        if (match := _SIDED.fullmatch(name))
    ]
    return len(astray) >= _FEWEST_SIDED and bool(np.mean(astray) > _MOST_ASTRAY)


def _mirrors_digitization(sensors: Sensors, xyz: Array) -> bool:
    if not sensors.digitization or not len(points := sensors.digitization.of("electrode")):
        return False
    gaps = scipy.spatial.KDTree(points).query([xyz, xyz * [-1, 1, 1]])[0]
    plain, mirrored = np.median(gaps, axis=1)
    return bool(mirrored < _SAME_POINT / 10 and plain > _SAME_POINT)


def check_on_scalp(sensors: Sensors, rows: Array, heights: Array, is_sphere: bool = False) -> None:
    """Refuse good electrodes `rows` whose `heights` (m) above a model's scalp are too large.

    No head is a sphere, so on one only the median counts. Standard positions were not measured on
    this head, and may lie twice as far.
    """
    rows, gaps = rows[sensors.good[rows]], np.abs(heights[sensors.good[rows]])
    if not len(rows):
        return
    median = float(np.median(gaps))
    slack = 1 + np.isin(sensors.names_of(rows), np.array(sensors.standard_electrodes, str))
    lie = f"The electrodes lie a median of {median * 1e3:.0f} mm from the head model's scalp."
    remedy = (
        "Check the sphere's origin, and their positions."
        if is_sphere
        else "Check their positions, the coregistration, and that the head is this person's."
    )
    if np.median(gaps / slack) > _WIDEST_GAP:
        raise InputError(f"{lie} {remedy}")
    if is_sphere:
        return
    if (strays := gaps / slack > _STRAY).any():
        raise InputError(
            f"Far from the scalp, by up to {gaps.max() * 1e3:.0f} mm: "
            f"{listing(sensors.names_of(rows[strays]))}. Correct their positions, or mark them bad."
        )
    if np.median(gaps / slack) > _USUAL_GAP:
        warn(f"{lie} They were moved onto it. {remedy}")
