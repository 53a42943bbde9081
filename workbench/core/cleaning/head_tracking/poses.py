"""From the coils' places in the device frame to the head's pose. NaN marks an unknown place."""

from itertools import combinations, islice, permutations

import numpy as np

from workbench.core.data import Array, HeadCoils, Transform
from workbench.core.errors import InputError
from workbench.core.feedback import warn

FEWEST_COILS = 3
_DIGITISING_ERROR = 0.005
_MOST_TRIPLES = 20
_CLOSELY = 5
# Coils are often placed symmetrically; of two matches, the one that turns the head less wins.
_COST_OF_TURNING = 0.01


def moved(poses: Array, places: Array) -> Array:
    """`places` (n, coils, 3) through `poses` (n, 4, 4)."""
    return places @ poses[:, :3, :3].swapaxes(1, 2) + poses[:, None, :3, 3]


def rigid_fits(found: Array, targets: Array, used: Array) -> tuple[Array, Array]:
    """The poses (n, 4, 4) that take the `used` (n, coils) of `found` nearest to `targets`.

    Both are (n, coils, 3). Also the distances (n, coils) that remain, 0 for unused coils.
    """
    mask, count = used[..., None], np.maximum(used.sum(axis=1), 1)[:, None]
    found, targets = np.where(mask, found, 0), np.where(mask, targets, 0)
    here, there = found.sum(axis=1) / count, targets.sum(axis=1) / count
    spread = (targets - there[:, None]).swapaxes(1, 2) @ ((found - here[:, None]) * mask)
    left, _, right = np.linalg.svd(spread)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]  # Never a mirror image.
    poses = np.tile(np.eye(4), (len(found), 1, 1))
    poses[:, :3, :3] = left @ right
    poses[:, :3, 3] = there - np.einsum("nij,nj->ni", poses[:, :3, :3], here)
    return poses, np.linalg.norm(moved(poses, found) - targets, axis=2) * used


def agreeing_fits(found: Array, targets: Array, limit: float) -> tuple[Array, Array, Array]:
    """Poses, distances and used coils for `found` (n, coils, 3) and `targets` (coils, 3).

    The coil without which the others agree best is left out while any distance exceeds `limit`.
    A fit spreads one coil's slip over all, so it also goes if the others agree closely and put it
    beyond `limit`.
    """
    used = np.isfinite(found + targets).all(axis=2)
    poses, distances = rigid_fits(found, targets, used)
    rows = np.flatnonzero(distances.max(axis=1) > limit / _CLOSELY)
    while len(rows := rows[used[rows].sum(axis=1) > FEWEST_COILS]):
        each = np.eye(len(targets), dtype=bool)
        misfits = [
            (rigid_fits(found[rows], targets, used[rows] & ~one)[1] ** 2).sum(axis=1)
            for one in each
        ]
        worst = each[np.where(used[rows].T, misfits, np.inf).argmin(axis=0)]
        without, rest = rigid_fits(found[rows], targets, used[rows] & ~worst)
        astray = np.linalg.norm(moved(without, found[rows]) - targets, axis=2)[worst]
        goes = astray > np.maximum(limit, _CLOSELY * rest.max(axis=1))
        goes |= distances[rows].max(axis=1) > limit
        rows = rows[goes]
        used[rows] &= ~worst[goes]
        poses[rows], distances[rows] = without[goes], rest[goes]
    return poses, distances, used


def matched(found: Array, digitised: Array, usual: Transform | None) -> Array:
    """The digitised place (coils, 3) of each coil in `found` (coils, 3), in whatever order."""
    from scipy.optimize import linear_sum_assignment

    known = np.flatnonzero(np.isfinite(found).all(axis=1))
    ours = np.array(list(islice(combinations(known, 3), _MOST_TRIPLES)))
    theirs = np.array(list(permutations(range(len(digitised)), 3)))
    sources = np.repeat(found[ours], len(theirs), axis=0)
    targets = np.tile(digitised[theirs], (len(ours), 1, 1))
    poses, _ = rigid_fits(sources, targets, np.ones((len(sources), 3), bool))
    apart = np.linalg.norm(moved(poses, found[known])[:, :, None] - digitised, axis=3)
    apart = np.minimum(apart, 4 * _DIGITISING_ERROR)
    upright = usual.matrix[:3, :3] if usual else np.eye(3)
    turns = np.linalg.norm(poses[:, :3, :3] - upright, axis=(1, 2))
    best = (apart.min(axis=2).sum(axis=1) + _COST_OF_TURNING * turns).argmin()
    coils, points = linear_sum_assignment(apart[best])
    places = np.full_like(found, np.nan)
    places[known[coils]] = digitised[points]
    return places


def places_on_head(found: Array, coils: HeadCoils, usual: Transform | None, limit: float) -> Array:
    """Where the coils are (coils, 3) in the head frame, from their tracks (n, coils, 3).

    Digitising fixes the frame, at the first time at which the most coils are seen. The coils'
    arrangement is taken from the fits, which are more precise: so the pose does not jump when
    one of them is lost.
    """
    seen = np.isfinite(found[..., 0])
    counts = seen.sum(axis=1)
    # A coil that shows only for moments must not decide when that is.
    first = found[np.argmax(counts >= np.median(counts[counts >= FEWEST_COILS]))]
    if len(coils.places) >= FEWEST_COILS:
        targets = matched(first, coils.places, usual)
    else:
        assert usual and coils.initial is not None
        targets = usual.move(coils.initial, "device")
    pose, distances, used = agreeing_fits(first[None], targets, _DIGITISING_ERROR)
    if distances.max() > 2 * _DIGITISING_ERROR:
        raise InputError(
            "The coils that were found do not match the digitised ones: the best three are "
            f"{distances.max() * 1e3:.0f} mm off. Check that the digitisation is of this session."
        )
    places = moved(pose, first)[0]
    offsets = np.linalg.norm(places - targets, axis=1)
    for coil in np.flatnonzero(offsets > _DIGITISING_ERROR):
        warn(
            f"The coil at {coils.frequencies[coil]:g} Hz is {offsets[coil] * 1e3:.1f} mm from "
            "where it was digitised. It is tracked from where it was found."
        )
    poses, distances, used = agreeing_fits(found, places, limit)
    placed = (used.sum(axis=1) >= FEWEST_COILS) & (distances.max(axis=1) <= limit)
    for coil in np.flatnonzero(np.isnan(places[:, 0])):
        if (both := placed & seen[:, coil]).any():
            places[coil] = np.median(moved(poses[both], found[both])[:, coil], axis=0)
    return places
