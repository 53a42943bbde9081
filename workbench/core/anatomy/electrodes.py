"""Electrodes put into the head frame: by their landmarks, by their names, or at standard sites."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Digitization, Points, Sensors
from workbench.core.data.electrode_names import parsed
from workbench.core.data.geometry import unit
from workbench.core.data.kinds import MEG
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn

Sites = dict[str, Array]
"""Positions (3,) in metres, by site and by the roles in `LANDMARKS`."""

LANDMARKS = ("lpa", "nasion", "rpa")
_MIDDLE = np.array([0.0, 0.01, 0.04])
_METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_SMALLEST_HEAD, _LARGEST_HEAD = 0.035, 0.2
_FEWEST_NAMED, _LEAST_NAMED_SHARE = 6, 0.6
_FEWEST_SCALP_POINTS = 30
_USUAL_MISFIT, _STRAY = 0.025, 0.045
_THINNEST = 0.008


def sites_of(names: Sequence[str], standard: Sites) -> Array:
    """Return the standard positions (n, 3) of the electrodes `names`, NaN for other names.

    All are NaN where few match: C3 is then the third of a numbered row, as on BioSemi's caps and on
    depth electrodes.
    """
    labels = [parsed(name).electrode for name in names]
    xyz = np.array([standard.get(each, np.full(3, np.nan)) for each in labels]).reshape(-1, 3)
    rows = [each for each in labels if each[:1].isalpha() and each[1:].isdigit()]
    others = [each for each in rows if each not in standard and each[0] in "ABCDEFGHOPT"]
    known = int(np.isfinite(xyz[:, 0]).sum())
    return xyz if known >= _LEAST_NAMED_SHARE * (known + len(others)) else xyz * np.nan


def unit_of(xyz: Array) -> str | None:
    """Return "m", "cm" or "mm", whichever gives the points (n, 3) the size of a head."""
    size = np.median(np.linalg.norm(xyz - xyz.mean(axis=0), axis=1))
    fitting = (
        name
        for name, scale in _METRES_PER_UNIT.items()
        if _SMALLEST_HEAD < size * scale < _LARGEST_HEAD
    )
    return next(fitting, None)


def by_landmarks(xyz: Array, lpa: Array, nasion: Array, rpa: Array) -> Array:
    """Return points (n, 3) in the head frame that the landmarks span."""
    right = unit(rpa - lpa)
    origin = lpa + right * ((nasion - lpa) @ right)
    forward = unit(nasion - origin)
    return (xyz - origin) @ np.array([right, forward, np.cross(right, forward)]).T


def _similarity(moving: Array, fixed: Array, may_mirror: bool = True) -> tuple[Array, float, Array]:
    """The turn (3, 3), scale and shift (3,) that make `scale * moving @ turn + shift` fit."""
    a, b = moving - moving.mean(axis=0), fixed - fixed.mean(axis=0)
    left, _, right = np.linalg.svd(a.T @ b)
    if not may_mirror and np.linalg.det(left @ right) < 0:
        left[:, 2] *= -1
    turn = left @ right
    scale = float(((a @ turn) * b).sum() / (a**2).sum())
    return turn, scale, fixed.mean(axis=0) - scale * moving.mean(axis=0) @ turn


def _spans_a_head(xyz: Array) -> bool:
    """Whether the points are enough to fix a frame: a ring or a row would fit its mirror image."""
    if len(xyz) < _FEWEST_NAMED:
        return False
    return bool(np.linalg.svd(xyz - xyz.mean(axis=0))[1][2] / np.sqrt(len(xyz)) > _THINNEST)


def _both(first: Array, second: Array) -> Array:
    return np.isfinite(first[:, 0] + second[:, 0])


def _is_mirrored(xyz: Array, expected: Array) -> bool | None:
    """Whether the left sites lie on the right; None if too few are named."""
    sided = _both(xyz, expected) & (np.abs(expected[:, 0]) > 0.02)
    if sided.sum() < 4:
        return None
    return bool(np.mean(xyz[sided, 0] * expected[sided, 0] < 0) > 0.75)


def _fitted(xyz: Array, expected: Array) -> tuple[Array, float, Array, Array]:
    """The `_similarity` without the strays, and which those are (n,)."""
    known = _both(xyz, expected)
    used = known.copy()
    while True:
        turn, scale, shift = _similarity(xyz[used], expected[used])
        misfits = np.where(used, np.linalg.norm(scale * xyz @ turn + shift - expected, axis=1), 0)
        if misfits.max() < _STRAY:
            break
        used[misfits.argmax()] = False
        if used.sum() < max(0.75 * known.sum(), _FEWEST_NAMED - 1):
            break
    if misfits.max() >= _STRAY or np.median(misfits[used]) > _USUAL_MISFIT:
        raise InputError(
            "The electrodes do not lie as their names say, in any axes. Check that each name "
            "stands beside its own x, y and z, and that these are not angles."
        )
    return turn, scale, shift, known & ~used


def _is_idealised(xyz: Array) -> bool:
    """Whether the points lie on a sphere about the origin, as no measured ones do."""
    radii = np.linalg.norm(xyz, axis=1)
    return len(xyz) >= _FEWEST_NAMED and bool(radii.std() < 0.005 * radii.mean())


def _off_the_head(xyz: Array) -> Array:
    """Which of the points (n, 3), in the head frame, lie far inside or outside the others."""
    radii = np.linalg.norm(xyz - _MIDDLE, axis=1)
    return np.abs(radii - np.nanmedian(radii)) > _STRAY + 0.01


def with_positions(
    sensors: Sensors, measured: Sites, others: Array, standard: Sites, source: str
) -> Sensors:
    """Return the sensors with their electrodes at the `measured` places.

    Those are by channel name and by landmark, in any axes and in m, cm or mm, as are the `others`
    (n, 3) on the same head. `source` names them in messages.
    """
    rows = sensors.of_kind("eeg", with_bads=True)
    names, nowhere = sensors.names_of(rows), np.full(3, np.nan)
    xyz = np.array([measured.get(name, nowhere) for name in (*names, *LANDMARKS)])
    xyz, count = np.vstack([xyz, others]), len(rows)
    given = np.isfinite(xyz[:count, 0])
    expected = sites_of(names, standard)
    bare = replace(sensors, electrodes=None, standard_electrodes=())
    if _is_idealised(xyz[:count][given]):
        return _with_idealised(bare, rows, xyz[:count], expected, standard, source)
    if not (length := unit_of(xyz[np.isfinite(xyz[:, 0])])):
        raise InputError(f"The points of {source} do not have the size of a head in m, cm or mm.")
    xyz = _in_head_frame(xyz * _METRES_PER_UNIT[length], count, expected, bare, standard, source)
    strays = _off_the_head(xyz[:count])
    if _spans_a_head(expected[_both(xyz[:count], expected)]):
        strays |= _fitted(xyz[:count], expected)[3]
    if strays.any():
        warn(
            f"Not used, as they lie far from where they belong: {listing(np.array(names)[strays])}."
        )
        xyz[:count][strays] = np.nan
    places = np.full((len(sensors), 3), np.nan)
    places[rows] = xyz[:count]
    roles = np.array(["electrode"] * count + [*LANDMARKS] + ["scalp"] * len(others))
    kept = np.isfinite(xyz[:, 0]) & ((roles != "scalp") | ~_off_the_head(xyz))
    digitization = _joined(sensors, Digitization(xyz[kept], "head", tuple(roles[kept].tolist())))
    placed = replace(bare, electrodes=Points(places, "head"), digitization=digitization)
    return with_standard(placed, standard)


def _joined(sensors: Sensors, new: Digitization) -> Digitization:
    """An MEG's own landmarks, coils and head shape stay: they define its head frame."""
    old = sensors.digitization
    if old is None or (len(new.of("nasion")) and not len(sensors.of_kind(*MEG, with_bads=True))):
        return new
    marks = [each.of(role) for role in LANDMARKS for each in (old, new)]
    if all(map(len, marks)):
        apart = np.linalg.norm(
            np.diff(np.reshape([m[0] for m in marks], (3, 2, 3)), axis=1), axis=2
        )
        if apart.max() > 0.015:
            warn(
                f"The electrodes' landmarks differ by up to {apart.max() * 1e3:.0f} mm from those "
                "of the MEG. Check that both are of this head, and mean the same points."
            )
    roles = [role for role in old.roles if role != "electrode"]
    added = new.of("electrode")
    return Digitization(
        np.vstack([old.of(*roles), added]), "head", (*roles, *["electrode"] * len(added))
    )


def _in_head_frame(
    xyz: Array, count: int, expected: Array, sensors: Sensors, standard: Sites, source: str
) -> Array:
    """`xyz` are `count` electrodes, the landmarks, and other points."""
    marks = slice(count, count + 3)
    if np.isfinite(xyz[marks]).all():
        sides = np.linalg.norm(xyz[marks] - np.roll(xyz[marks], 1, axis=0), axis=1)
        if sides.min() < 0.05 or sides.max() > 0.22:
            raise InputError(
                f"The landmarks of {source} are {listing(f'{each * 1e3:.0f}' for each in sides)} "
                "mm apart, which fits no head. Give them in the electrodes' unit and axes."
            )
        return _upright(by_landmarks(xyz, *xyz[marks]), count, expected, source)
    own = sensors.digitization
    is_as_named = _is_near(xyz[:count], expected) and not _is_mirrored(xyz[:count], expected)
    if own is not None and is_as_named and _lies_on(xyz[:count], own):
        return xyz
    known = _both(xyz[:count], expected)
    if not _spans_a_head(expected[known]):
        raise InputError(
            f"Neither three landmarks nor enough 10-20 names tell the axes of {source}. "
            "Add rows named LPA, Nasion and RPA."
        )
    turn, scale, shift, _ = _fitted(xyz[:count], expected)
    if np.linalg.det(turn) < 0:
        warn(f"The axes of {source} are mirrored. The electrodes were put right by their names.")
    warn(f"There are no landmarks in {source}, so they were estimated from the names.")
    xyz = xyz @ turn + shift / scale
    xyz[marks] = [standard[role] / scale for role in LANDMARKS]
    return xyz


def _is_near(xyz: Array, expected: Array) -> bool:
    distances = np.linalg.norm(xyz - expected, axis=1)[_both(xyz, expected)]
    return not len(distances) or bool(np.median(distances) < _STRAY)


def _lies_on(xyz: Array, head: Digitization) -> bool:
    """Whether the points are on the digitised head as they stand."""
    scalp, xyz = head.of("scalp", "electrode"), xyz[np.isfinite(xyz[:, 0])]
    if len(scalp) < _FEWEST_SCALP_POINTS:
        return False
    nearest = (unit(xyz - _MIDDLE) @ unit(scalp - _MIDDLE).T).argmax(axis=1)
    heights = [np.linalg.norm(each - _MIDDLE, axis=1) for each in (xyz, scalp[nearest])]
    return bool(np.percentile(np.abs(heights[0] - heights[1]), 80) < 0.008)


def _upright(xyz: Array, count: int, expected: Array, source: str) -> Array:
    """Mirrored axes put the cap under the landmarks, and so do exchanged ears."""
    xyz, is_under = xyz.copy(), np.nanmedian(xyz[:count, 2]) < 0
    mirrored = _is_mirrored(xyz[:count], expected)
    if is_under and mirrored is None:
        raise InputError(
            f"The electrodes of {source} lie under its landmarks: its axes are mirrored, or LPA "
            "and RPA are exchanged. Only 10-20 names could tell which. Correct the file."
        )
    if is_under:
        xyz[:, 2] *= -1
    if mirrored:
        xyz[:, 0] *= -1
        xyz[[count, count + 2]] = xyz[[count + 2, count]]
    if is_under or mirrored:
        fault = "LPA and RPA are exchanged" if is_under and mirrored else "The points are mirrored"
        warn(f"{fault} in {source}. The electrodes were put right by their names.")
    if not _is_near(xyz[:count], expected) or np.nanmean(xyz[:count, 2]) < 0.01:
        raise InputError(
            f"The electrodes of {source} do not lie where its landmarks put the head. Give both in "
            "the same axes, and check which landmark is which."
        )
    return xyz


def _with_idealised(
    sensors: Sensors, rows: Array, xyz: Array, expected: Array, standard: Sites, source: str
) -> Sensors:
    """A cap maker's sphere says no more than the names do."""
    if not np.isfinite(expected).any():
        raise InputError(
            f"The points of {source} lie on a sphere, so they were not measured on a head, and the "
            "electrodes have no 10-20 names. Give digitised positions with their landmarks."
        )
    warn(f"The points of {source} lie on a sphere, so they were not measured, and are not used.")
    return with_standard(sensors, standard)


def put_right(sensors: Sensors, standard: Sites) -> Sensors:
    """Return the sensors of a measurement file, with electrodes in metres and the right way round.

    Where no landmarks or MEG fix the head frame, the names do. Named electrodes without a
    position get the standard one.
    """
    rows = sensors.of_kind("eeg", with_bads=True)
    if sensors.electrodes is None:
        return with_standard(sensors, standard)
    xyz, head = sensors.electrodes.xyz.copy(), sensors.digitization
    known = np.isfinite(xyz[:, 0])
    if known.sum() < _FEWEST_NAMED:
        return with_standard(sensors, standard)
    names, factors = sensors.names_of(rows), np.ones(3)
    expected = sites_of(names, standard)
    has_frame = len(sensors.of_kind(*MEG, with_bads=True)) or (
        head and len(head.of(*LANDMARKS)) > 2
    )
    if not has_frame and _spans_a_head(expected[known[rows] & np.isfinite(expected[:, 0])]):
        measured, bare = (
            dict(zip(names, xyz[rows], strict=True)),
            replace(sensors, digitization=None),
        )
        try:
            return with_positions(bare, measured, np.zeros((0, 3)), standard, "the file")
        except InputError as error:
            warn(f"The file's positions are not used. {error}")
            return with_standard(replace(bare, electrodes=None), standard)
    if (length := unit_of(xyz[known])) in ("cm", "mm"):
        factors *= _METRES_PER_UNIT[length]
        note(f"The electrodes' positions are in {length}, where FIF has m. They were scaled.")
    if _is_mirrored(xyz[rows], expected) and _is_near(xyz[rows] * factors * [-1, 1, 1], expected):
        factors[0] *= -1
        warn("The left electrodes lie on the right. They were mirrored back, by their names.")
    if (factors == 1).all():
        return with_standard(sensors, standard)
    if head is not None:
        points = head.xyz.copy()
        is_electrode = (np.array(head.roles) == "electrode") & _are_among(xyz[known], points)
        points[np.linalg.norm(points, axis=1) > 1] *= np.abs(factors)
        points[is_electrode, 0] *= np.sign(factors[0])
        head = replace(head, xyz=points)
    moved = replace(sensors, electrodes=Points(xyz * factors, "head"), digitization=head)
    return with_standard(moved, standard)


def _are_among(xyz: Array, points: Array) -> bool:
    """Whether most of `xyz` are among the `points` too."""
    gaps = np.linalg.norm(xyz[:, None] - points, axis=2).min(axis=1)
    return bool(np.median(gaps) < 1e-3 * np.abs(xyz).max())


def with_standard(sensors: Sensors, standard: Sites) -> Sensors:
    """Return the sensors with each named electrode that has no position at its standard site.

    The sites are fitted to the measured electrodes, or else to the digitised head.
    """
    rows = sensors.of_kind("eeg", with_bads=True)
    xyz = (
        sensors.electrodes.xyz.copy() if sensors.electrodes else np.full((len(sensors), 3), np.nan)
    )
    expected = sites_of(sensors.names_of(rows), standard)
    lacking = np.isnan(xyz[rows, 0]) & np.isfinite(expected[:, 0])
    if not lacking.any():
        return sensors
    known, head = _both(xyz[rows], expected), sensors.digitization
    if _spans_a_head(expected[known]):
        turn, scale, shift = _similarity(expected[known], xyz[rows][known], may_mirror=False)
        expected = scale * expected @ turn + shift
    elif head is not None:
        expected = expected * _scales(head, standard)
    xyz[rows[lacking]] = expected[lacking]
    if head is None and not len(sensors.of_kind(*MEG, with_bads=True)):
        points = xyz[np.isfinite(xyz[:, 0])]
        marks = [standard[role] for role in LANDMARKS]
        roles = (*LANDMARKS, *["electrode"] * len(points))
        head = Digitization(np.vstack([marks, points]), "head", roles)
    placed = replace(
        sensors,
        electrodes=Points(xyz, "head"),
        digitization=head,
        standard_electrodes=sensors.standard_electrodes + sensors.names_of(rows[lacking]),
    )
    note(placed.electrode_caveat())
    return placed


def _scales(head: Digitization, standard: Sites) -> Array:
    """The size (3,) of the digitised head along each axis, over that of the standard one."""
    scalp = head.of("scalp")
    scalp = scalp[(scalp[:, 2] > 0.02) & ~_off_the_head(scalp)] if len(scalp) else scalp
    if len(scalp) >= _FEWEST_SCALP_POINTS:
        sites, scales = np.array(list(standard.values())), np.ones(3)
        for _ in range(20):
            towards = unit(scalp - _MIDDLE) @ unit(sites * scales - _MIDDLE).T
            nearest = sites[towards.argmax(axis=1)]
            scales = (nearest * scalp).sum(axis=0) / (nearest**2).sum(axis=0)
        return scales.clip(0.6, 1.25)
    if not all(len(head.of(role)) for role in LANDMARKS):
        return np.ones(3)
    own, usual = (
        np.linalg.norm(marks, axis=1).sum()
        for marks in ([head.of(r)[0] for r in LANDMARKS], [standard[r] for r in LANDMARKS])
    )
    return np.full(3, np.clip(own / usual, 0.6, 1.25))
