"""The head position from coils that were both digitised and found, some of them wrongly."""

from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from workbench.core.cleaning.head_tracking.poses import FEWEST_COILS, moved, rigid_fits
from workbench.core.data import Array
from workbench.core.feedback import warn

# The coils of a sound measured KIT run miss by up to 5.9 mm.
_LIMIT, _USUAL = 0.008, 0.006
_STANDS_OUT = 5.0
_RIVAL, _OTHER_PLACE = 1.5, 0.01
_LEAST_WIDTH = 0.02
_LEAST_UPRIGHT = 0.5  # The cosine between the head's axis and the helmet's.
_MOST_COILS = 6


class Agreement(NamedTuple):
    """The `pose` (4, 4) takes the coils numbered `found` onto those numbered `digitised`, and
    leaves the `distances` (m)."""

    pose: Array
    found: Array
    digitised: Array
    distances: Array


def agreement(found: Array, digitised: Array, in_order: bool = True) -> Agreement | None:
    """The most coils of `found` (n, 3; device frame, NaN if not found) and `digitised` (m, 3;
    head frame) that agree. None if fewer than three do, or if it is unclear which.

    It warns of whatever was left out or reordered. Coils are expected `in_order`, or in any.
    """
    seen = np.flatnonzero(np.isfinite(found).all(axis=1))[:_MOST_COILS].tolist()
    known = np.flatnonzero(np.isfinite(digitised).all(axis=1))[:_MOST_COILS].tolist()
    in_order = in_order and len(found) == len(digitised)
    most, first = min(len(seen), len(known)), None
    for size in range(most, FEWEST_COILS - 1, -1):
        subsets = list(combinations(seen, size))
        searches = [[(each, each) for each in subsets if {*each} <= {*known}]] * in_order
        if size > FEWEST_COILS or size == most:  # Among many triangles, one fits by chance.
            searches.append([(a, b) for a in subsets for b in permutations(known, size)])
        for pairs in filter(None, searches):
            fits = _fits(found, digitised, np.array(pairs))
            first = first or fits[0]
            if sound := [each for each in fits if _is_sound(each, found, digitised)]:
                if _is_ambiguous(sound):
                    return _refuse("different sets of them fit equally well", first)
                _tell(sound[0], found, digitised, in_order)
                return sound[0]
    if first is None:
        return _refuse("fewer than three were both found and digitised", None)
    return _refuse("no three that are well apart agree with their digitised places", first)


def _fits(found: Array, digitised: Array, pairs: Array) -> list[Agreement]:
    """A fit for each of the `pairs` (k, 2, size) of coil numbers, the best first."""
    ours, theirs = pairs.swapaxes(0, 1)
    poses, distances = rigid_fits(found[ours], digitised[theirs], np.ones(ours.shape, bool))
    order = np.argsort(np.linalg.norm(distances, axis=1), kind="stable")
    return [Agreement(poses[k], ours[k], theirs[k], distances[k]) for k in order]


def _misses(pose: Array, found: Array, digitised: Array) -> Array:
    return np.asarray(np.linalg.norm(moved(pose[None], found[None])[0] - digitised, axis=1))


def _is_sound(fit: Agreement, found: Array, digitised: Array) -> bool:
    if fit.distances.max() > _LIMIT or fit.pose[2, 2] < _LEAST_UPRIGHT:
        return False
    places = digitised[fit.digitised]
    across = np.linalg.svd(places - places.mean(axis=0))[2][1]
    if np.ptp(places @ across) < _LEAST_WIDTH:  # The head could turn about coils in a row.
        return False
    if len(places) <= FEWEST_COILS + 1:
        return True
    # A fit spreads one coil's slip over all, so each is also held against the fit of the others.
    others = ~np.eye(len(places), dtype=bool)
    ours = np.broadcast_to(found[fit.found], (len(places), *places.shape))
    poses, rest = rigid_fits(ours, np.broadcast_to(places, ours.shape), others)
    astray = np.linalg.norm(moved(poses, ours) - places, axis=2).diagonal()
    return not (astray > np.maximum(_OTHER_PLACE, _STANDS_OUT * rest.max(axis=1))).any()


def _is_ambiguous(fits: list[Agreement]) -> bool:
    """Whether a fit that is nearly as good puts the brain elsewhere."""
    brain = np.c_[np.r_[np.eye(3), -np.eye(3)] * 0.06 + [0, 0, 0.04], np.ones(6)].T
    best, least = np.linalg.solve(fits[0].pose, brain), np.linalg.norm(fits[0].distances)
    return any(
        np.linalg.norm(each.distances) < _RIVAL * max(float(least), 0.002)
        and np.linalg.norm(np.linalg.solve(each.pose, brain) - best, axis=0).max() > _OTHER_PLACE
        for each in fits[1:]
    )


def _in_mm(distances: Array) -> str:
    return ", ".join(f"{each * 1e3:.1f}" for each in distances) + " mm"


def _refuse(reason: str, fit: Agreement | None) -> Agreement | None:
    misfit = f" They miss by {_in_mm(fit.distances)}." if fit else ""
    warn(
        f"The head coils give no head position, so sources cannot be located: {reason}.{misfit} "
        "Check that the coils' files and the digitisation are of this session."
    )
    return None


def _tell(fit: Agreement, found: Array, digitised: Array, in_order: bool) -> None:
    if in_order and not np.array_equal(fit.found, fit.digitised):
        pairs = zip(fit.found + 1, fit.digitised + 1, strict=True)
        swaps = ", ".join(f"coil {a} as number {b}" for a, b in pairs if a != b)
        warn(f"The head coils were digitised in another order ({swaps}), and are matched anew.")
    rest = f"The head position rests on {len(fit.found)} coils, which miss by "
    rest += f"{_in_mm(fit.distances)}."
    spare = np.delete(digitised, fit.digitised, axis=0)
    spare = spare[np.isfinite(spare).all(axis=1)]
    unused = np.setdiff1d(np.arange(len(found)), fit.found)
    for coil in unused:
        if not np.isfinite(found[coil]).all():
            fault = "was not found by the sensors"
        elif len(spare):
            nearest = _misses(fit.pose, found[[coil]], spare).min()
            fault = f"is {nearest * 1e3:.0f} mm from where it was digitised"
        else:
            fault = "was not digitised"
        warn(f"Head coil {coil + 1} {fault}, and is left out. {rest}")
    if not len(unused) and fit.distances.max() > _USUAL:
        warn(f"The head coils fit their digitised places poorly. {rest}")
