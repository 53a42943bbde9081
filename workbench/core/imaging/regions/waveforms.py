"""One time course for a region, from those of its sources."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from workbench.core.data import Array, Region, SourceEstimate
from workbench.core.data.estimate import DirectedActivity
from workbench.core.errors import InputError
from workbench.core.feedback import stage, tracked

Mode = Literal["auto", "aligned", "pca", "mean", "sum", "rms", "max"]
MODE_TITLES = {
    "aligned": "mean with aligned signs",
    "pca": "principal component",
    "mean": "mean",
    "sum": "sum",
    "rms": "root mean square",
    "max": "largest magnitude",
}

_VALUES_AT_ONCE = 4_000_000
_MOST_SAMPLES_AT_ONCE = 200
_VALUES_FOR_A_PATTERN = 20_000_000
_SAMPLES_FOR_A_PATTERN = 2000

_Reader = Callable[[int, int, Array], Array]


def chosen_mode(estimate: SourceEstimate, mode: Mode) -> Mode:
    """What `mode` comes to: signs are aligned only where they are, or can be, directions."""
    if mode == "auto":
        has_normals = estimate.sources.normals is not None
        return "aligned" if _flows(estimate) and has_normals else "mean"
    if mode == "aligned" and not (_flows(estimate) or _has_vectors(estimate)):
        return "mean"
    return mode


def are_signed(estimate: SourceEstimate, mode: Mode) -> bool:
    """Return whether the waveforms of a `chosen_mode` swing as currents do, unlike magnitudes."""
    if _has_vectors(estimate):
        return mode in ("aligned", "pca")
    return _flows(estimate) and mode not in ("rms", "max")


def _flows(estimate: SourceEstimate) -> bool:
    return estimate.signed and not estimate.comparison


def _has_vectors(estimate: SourceEstimate) -> bool:
    return not estimate.signed and isinstance(estimate.activity, DirectedActivity)


def region_waveform(
    estimate: SourceEstimate,
    region: Region,
    mode: Mode = "auto",
    start: int = 0,
    stop: int | None = None,
) -> Array:
    """The values (stop - start,) in the estimate's SI unit."""
    return waveforms_of(estimate, [region], mode, start, stop)[0]


def waveforms_of(
    estimate: SourceEstimate,
    regions: Sequence[Region],
    mode: Mode = "auto",
    start: int = 0,
    stop: int | None = None,
) -> Array:
    """The values (regions, stop - start) in SI units. The estimate is read once for them all.

    `pca`, and `aligned` on a lattice, take their pattern from these samples.
    """
    stop, mode = estimate.n_samples if stop is None else stop, chosen_mode(estimate, mode)
    rows = np.unique(np.concatenate([each.rows for each in regions]))
    places = [np.searchsorted(rows, each.rows) for each in regions]
    read = _reader(estimate, mode)
    step = int(np.clip(_VALUES_AT_ONCE // (3 * len(rows)), 1, _MOST_SAMPLES_AT_ONCE))
    spans = [(first, min(first + step, stop)) for first in range(start, stop, step)]
    normals = estimate.sources.normals
    if mode == "aligned" and normals is None and not _has_vectors(estimate):
        raise InputError(
            "Aligning signs needs the sources' normals. Give subject or forward, or use pca."
        )
    seen: dict[tuple[int, int], Array] = {}
    if learns := mode == "pca" or (mode == "aligned" and normals is None):
        samples = min(_VALUES_FOR_A_PATTERN // (3 * len(rows)), _SAMPLES_FOR_A_PATTERN)
        spread = np.linspace(0, len(spans) - 1, min(len(spans), max(samples // step, 1)))
        with stage(0, 0.4):
            for first, last in tracked([spans[int(k)] for k in spread]):
                seen[first, last] = read(first, last, rows)
    with stage(0.4 * learns, 0.5 * learns):
        filters = [
            _filter(estimate, each, mode, [block[place] for block in seen.values()])
            for each, place in tracked(list(zip(regions, places, strict=True)))
        ]
    result, energies = np.empty((len(regions), stop - start)), np.zeros(len(regions))
    with stage(0.5 * learns, 1):
        for span in tracked(spans):
            block = seen.pop(span) if span in seen else read(*span, rows)
            for k, region in enumerate(regions):
                values = block[places[k]].astype(float)
                columns = slice(span[0] - start, span[1] - start)
                result[k, columns] = _reduced(values, region, filters[k], mode)
                if mode == "pca":
                    energies[k] += np.average((values**2).sum(axis=(1, 2)), weights=region.weights)
    if mode == "pca":
        lengths = np.linalg.norm(result, axis=1)
        result *= (np.sqrt(energies) / np.where(lengths > 0, lengths, 1))[:, None]
    if learns and not (normals is not None and (_flows(estimate) or _has_vectors(estimate))):
        _orient(result, estimate)
    return result


def _orient(result: Array, estimate: SourceEstimate) -> None:
    """Where no outward direction is known, the largest deflection is made positive."""
    if not estimate.comparison:
        result[result.max(axis=1) < -result.min(axis=1)] *= -1


def _reader(estimate: SourceEstimate, mode: Mode) -> _Reader:
    """Reads (rows, 1, samples) values, or (rows, 3, samples) vectors."""
    if mode in ("aligned", "pca") and _has_vectors(estimate):
        assert isinstance(estimate.activity, DirectedActivity)
        return estimate.activity.vectors
    return lambda start, stop, rows: estimate.read(start, stop, rows)[:, None]


def _reduced(values: Array, region: Region, linear: Array, mode: Mode) -> Array:
    if mode == "max":
        return np.abs(region.weights[:, None] * values[:, 0]).max(axis=0)
    if mode == "rms":
        return np.sqrt(np.tensordot(linear, values**2, 2))
    return np.tensordot(linear, values, 2)


def _filter(estimate: SourceEstimate, region: Region, mode: Mode, seen: list[Array]) -> Array:
    """The weights (rows, 1 or 3) that give the waveform. `seen` are some of its blocks."""
    weights = region.weights[:, None]
    if mode not in ("aligned", "pca"):
        return weights if mode == "sum" else weights / weights.sum()
    outward = np.ones_like(weights)
    if estimate.sources.normals is not None and (_flows(estimate) or _has_vectors(estimate)):
        normals = estimate.sources.normals[region.rows]
        outward = _flips(normals, weights) * (normals if _has_vectors(estimate) else 1)
        if mode == "aligned":
            return outward * weights / weights.sum()
    values = np.concatenate(seen, axis=2).astype(float)
    if mode == "aligned":
        direction = _first_component(np.tensordot(region.weights, values, 1))
        return direction * weights / weights.sum()
    roots = np.sqrt(weights)
    pattern = _first_component((roots[..., None] * values).reshape(-1, values.shape[2]))
    linear = roots * pattern.reshape(len(weights), -1)
    return -linear if (linear * outward).sum() < 0 else linear


def aligned_weights(normals: Array, weights: Array) -> Array:
    """What (rows,) takes the currents along `normals` (rows, 3) to their sign-aligned mean."""
    return _flips(normals, weights[:, None])[:, 0] * weights / weights.sum()


def _flips(normals: Array, weights: Array) -> Array:
    """+1 or -1 (rows, 1), as a normal points with or against the region's main direction."""
    along = normals @ _first_component((np.sqrt(weights) * normals).T)[:, None]
    return np.where(along * (1 if (along * weights).sum() >= 0 else -1) < 0, -1.0, 1.0)


def _first_component(matrix: Array) -> Array:
    """The first left singular vector, by the smaller of the two Gram matrices."""
    if len(matrix) <= matrix.shape[1]:
        return np.linalg.eigh(matrix @ matrix.T)[1][:, -1]
    vector = matrix @ np.linalg.eigh(matrix.T @ matrix)[1][:, -1]
    return vector / (np.linalg.norm(vector) or 1.0)
