"""Undoing what the lattice and the filter's lag do to the sources.

`paths` are (k, samples, 3), NaN where a source is absent, and `data` is (samples, m).
"""

from collections.abc import Iterator

import numpy as np

from workbench import api

from .clusters import LEAST_EVIDENCE
from .grid import axes_of, principal
from .particles import amplitude_variance

_SAMPLES_AT_ONCE = 64
# Dipoles that nearly coincide share a field, rather than cancel with huge moments.
_RCOND = 0.02
_ONE_PLACE = 0.02
_ROUNDS = 15
_SETTLED = 3e-4
_LONGEST_STEP = 0.004


def _blocks(count: int) -> Iterator[slice]:
    for at in range(0, count, _SAMPLES_AT_ONCE):
        api.progress(at / count)
        yield slice(at, at + _SAMPLES_AT_ONCE)


def _fitted(
    given: api.DipoleInput, paths: api.Array, data: api.Array
) -> tuple[api.Array, api.Array, api.Array]:
    """The patterns (samples, k, axes, m), 0 if absent; moments (k, samples, 3); the rest."""
    present, (samples, width) = np.isfinite(paths[..., 0]), data.shape
    axes = axes_of(given)
    patterns, units = (np.zeros((*present.shape, axes, last)) for last in (width, 3))
    if not present.any():
        return patterns.swapaxes(0, 1), np.zeros(paths.shape), data
    patterns[present], units[present], _ = principal(given.field.lead(paths[present]), axes)
    fields = patterns.swapaxes(0, 1).reshape(samples, -1, width)
    sizes = data[:, None] @ np.linalg.pinv(fields, _RCOND)
    moments = np.einsum("tkj,ktji->kti", sizes.reshape(samples, -1, axes), units)
    return patterns.swapaxes(0, 1), moments, data - (sizes @ fields)[:, 0]


def _slopes(given: api.DipoleInput, paths: api.Array, moments: api.Array, width: int) -> api.Array:
    """How each source's field changes with its place, (samples, k, 3, m)."""
    present = np.isfinite(paths[..., 0])
    slopes = np.zeros((*present.shape, 3, width))
    if present.any():
        slopes[present] = given.field.slope(paths[present], moments[present])
    return slopes.swapaxes(0, 1)


def _without(values: api.Array, fields: api.Array) -> api.Array:
    """What `fields` (samples, j, m) leave of `values` (samples, i, m)."""
    units = fields / np.linalg.norm(fields, axis=2, keepdims=True).clip(np.finfo(float).tiny)
    return values - values @ np.linalg.pinv(units, _RCOND) @ units


def moments_along(
    given: api.DipoleInput, paths: api.Array, data: api.Array
) -> tuple[api.Array, api.Array]:
    """The least-squares moments (k, samples, 3), and the share (samples,) that they explain."""
    moments, left = np.zeros(paths.shape), data.copy()
    for part in _blocks(len(data)):
        _, moments[:, part], left[part] = _fitted(given, paths[:, part], data[part])
    whole = np.vecdot(data, data)
    return moments, (whole - np.vecdot(left, left)) / np.where(whole > 0, whole, 1)


def is_companion(
    given: api.DipoleInput, path: api.Array, others: api.Array, data: api.Array, memory: float
) -> bool:
    """Whether small moves of the `others` would explain the field of the source on `path`.

    A filter adds such a dipole beside one that is between nodes, or that it lags behind.
    """
    present = np.isfinite(path[:, 0])
    path, others, data = path[present], others[:, present], data[present]
    others = others[np.isfinite(others[..., 0]).any(axis=1)]
    if not len(others):
        return False
    evidence, width, axes = 0.0, data.shape[1], axes_of(given)
    for part in _blocks(len(data)):
        patterns, moments, _ = _fitted(given, others[:, part], data[part])
        nearby = np.concatenate([patterns, _slopes(given, others[:, part], moments, width)], axis=2)
        own = principal(given.field.lead(path[part]), axes)[0]
        own = _without(own, nearby.reshape(len(nearby), -1, width))
        variances = np.array([amplitude_variance(sample) for sample in data[part]])
        seen = own @ data[part, :, None]
        gram = own @ own.mT + np.eye(axes) / variances[:, None, None]
        gains = (seen.mT @ np.linalg.solve(gram, seen))[:, 0, 0]
        evidence += (gains / 2 - axes / 2 * np.log(variances)).clip(0).sum() / memory
        if evidence >= LEAST_EVIDENCE:
            return False
    return True


def shifts_of(given: api.DipoleInput, paths: api.Array, data: api.Array) -> api.Array:
    """The move (k, 3) of each whole path that fits `data` best, by Gauss-Newton steps."""
    count, width = len(paths), data.shape[1]
    shifts = np.zeros((count, 3))
    for done in range(_ROUNDS * (count > 0)):
        normal, pull = np.zeros((3 * count, 3 * count)), np.zeros(3 * count)
        with api.stage(done / _ROUNDS, (done + 1) / _ROUNDS):
            for part in _blocks(len(data)):
                if not (active := np.isfinite(paths[:, part, 0]).any(axis=1)).any():
                    continue
                moved = paths[active, part] + shifts[active, None]
                patterns, moments, left = _fitted(given, moved, data[part])
                slopes = _slopes(given, moved, moments, width).reshape(len(left), -1, width)
                slopes = _without(slopes, patterns.reshape(len(left), -1, width))
                rows = np.repeat(active, 3)
                normal[np.ix_(rows, rows)] += (slopes @ slopes.mT).sum(axis=0)
                pull[rows] += (slopes @ left[:, :, None]).sum(axis=0)[:, 0]
        steps = np.linalg.solve(normal + np.eye(3 * count) / _LONGEST_STEP**2, pull).reshape(-1, 3)
        steps /= (np.linalg.norm(steps, axis=1, keepdims=True) / _LONGEST_STEP).clip(1)
        before = shifts.copy()
        for k, path in enumerate(paths):
            here, others = path + shifts[k], np.delete(paths + shifts[:, None], k, axis=0)
            inside = given.clearance(here[np.isfinite(path[:, 0])] + steps[k]).min() > 0
            # Left to meet, two dipoles would imitate an extended source with cancelling moments.
            old, new = (np.linalg.norm(others - at, axis=2) for at in (here, here + steps[k]))
            if inside and not ((new < _ONE_PLACE) & (new < old)).any():
                shifts[k] += steps[k]
        if np.abs(shifts - before).max() < _SETTLED:
            break
    return shifts


def _misfit(given: api.DipoleInput, paths: api.Array, data: api.Array) -> float:
    return sum(
        float((_fitted(given, paths[:, part], data[part])[2] ** 2).sum())
        for part in _blocks(len(data))
    )


def refined(
    given: api.DipoleInput, paths: api.Array, centres: api.Array, data: api.Array, memory: float
) -> tuple[api.Array, api.Array]:
    """The `paths`, and their means `centres` (k, 3), where they fit best together.

    A source stays in one place unless its path explains the data better. It takes part in the fit
    even while it is too weak to be present, or its field would pull at its neighbours.
    """
    present = np.isfinite(paths[..., :1])
    if not (active := present.any(axis=(0, 2))).any():
        return paths, centres
    wanders, data = np.nan_to_num(paths - centres[:, None]), data[active]
    # Two sources in one place could trade their fields.
    near = np.linalg.norm(centres[:, None] - centres, axis=2) < _ONE_PLACE
    fitted = present | ~(near @ present[..., 0])[..., None]
    moves = np.zeros(len(paths), bool)

    def placed(where: api.Array, moving: api.Array) -> api.Array:
        return np.where(where, centres[:, None] + moving[:, None, None] * wanders, np.nan)

    with api.stage(0, 0.5):
        centres = centres + shifts_of(given, placed(fitted, moves)[:, active], data)
    with api.stage(0.5, 0.5):
        still = _misfit(given, placed(fitted, moves)[:, active], data)
        for k, alone in enumerate(np.eye(len(paths), dtype=bool)):
            path = placed(present, alone)[k, present[k, :, 0]]
            if given.clearance(path).min() > 0:
                gain = still - _misfit(given, placed(fitted, alone)[:, active], data)
                moves[k] = gain / 2 / memory > LEAST_EVIDENCE
    if moves.any():
        with api.stage(0.5, 1):
            centres = centres + shifts_of(given, placed(fitted, moves)[:, active], data)
    return placed(present, moves), centres
