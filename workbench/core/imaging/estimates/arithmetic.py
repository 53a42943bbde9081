"""Estimates made of other estimates, computed when they are read; and maps made of spans."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from statistics import harmonic_mean
from typing import Any, Literal, TypeVar

import numpy as np
import scipy

from workbench.core.data import SourceEstimate, SourceMap, SourceSpace, StoredActivity
from workbench.core.data.estimate import Activity, in_si
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn
from workbench.core.record import Array, record

Values = TypeVar("Values", bound=SourceEstimate | SourceMap)
OverTime = Literal["mean", "rms", "max"]

_SAME_RATE = 1e-6
_SAME_SAMPLE = 0.01


@record("summed-activity")
class SummedActivity:
    """The sum of `parts`, or of their `magnitudes`, each from its offset and with its weight."""

    parts: tuple[Activity, ...]
    offsets: tuple[int, ...]
    weights: tuple[float, ...]
    magnitudes: bool = False

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        total: Any = 0.0
        for part, offset, weight in zip(self.parts, self.offsets, self.weights, strict=True):
            values = part.read(start + offset, stop + offset, rows)
            total = total + weight * (np.abs(values) if self.magnitudes else values)
        return total


@record("morphed-activity")
class MorphedActivity:
    """A sparse matrix (CSR) with `n_origin` columns, times the values of `origin`."""

    origin: Activity
    n_origin: int
    weights: Array
    columns: Array
    starts: Array

    @cached_property
    def _matrix(self) -> Any:
        shape = len(self.starts) - 1, self.n_origin
        return scipy.sparse.csr_array((self.weights, self.columns, self.starts), shape)

    def read(self, start: int, stop: int, rows: Array | None = None) -> Array:
        if rows is None:
            return self._matrix @ self.origin.read(start, stop)
        matrix = self._matrix[rows]
        if not len(needed := np.unique(matrix.indices)):
            return np.zeros((len(rows), stop - start))
        return matrix[:, needed] @ self.origin.read(start, stop, needed)


def as_estimate(result: SourceEstimate | SourceMap) -> SourceEstimate:
    """A map as an estimate of one sample, in SI units."""
    if isinstance(result, SourceEstimate):
        return result
    unit, factor = in_si(result.unit)
    activity, signed = StoredActivity(result.values[:, None] * factor), result.values.min() < 0
    return SourceEstimate(
        result.sources,
        activity,
        1.0,
        0.0,
        1,
        "",
        result.title,
        unit,
        bool(signed),
        notes=result.notes,
        trials=result.trials,
    )


def morphed(result: Values, matrix: Any, target: SourceSpace) -> Values:
    """`result` on other sources, by a sparse `matrix` (len(target), len(result.sources))."""
    changes: dict[str, Any]
    if isinstance(result, SourceMap):
        changes = {"values": matrix @ result.values}
    else:
        assert isinstance(result, SourceEstimate)
        stored = matrix.data, matrix.indices, matrix.indptr
        changes = {
            "activity": MorphedActivity(result.activity, len(result.sources), *stored),
            "notes": (*result.notes, f"Morphed from {result.sources.anatomy.name}"),
            "head_to_mri": None,
        }
    return replace(result, sources=target, **changes)


def weighted_sum(
    results: Sequence[SourceEstimate | SourceMap],
    weights: Sequence[float],
    name: str,
    magnitudes: bool,
) -> SourceEstimate | SourceMap:
    """Of maps, or of estimates over the times that they share. All are on the same sources."""
    if len({type(each) for each in results}) > 1:
        raise InputError("Maps and estimates do not mix. Take a source map of each estimate first.")
    estimates = list(map(as_estimate, results))
    first = estimates[0]
    if len(units := dict.fromkeys(each.shown_unit or "none" for each in estimates)) > 1:
        raise InputError(f"The units differ ({listing(units)}). Use the same method for all.")
    if len(methods := dict.fromkeys(each.method for each in estimates if each.method)) > 1:
        warn(f"The methods differ ({listing(methods)}), and so may their scales.")
    if not magnitudes and len({each.signed for each in estimates if each.method}) > 1:
        raise InputError("Some estimates have a sign and others are magnitudes. Choose magnitudes.")
    offsets, n_samples = shared_samples(estimates)
    parts = tuple(each.activity for each in estimates)
    has_sign = not magnitudes and any(each.signed for each in estimates)
    total = replace(
        first,
        activity=SummedActivity(parts, offsets, tuple(weights), magnitudes),
        start=first.start + offsets[0] / first.sfreq,
        n_samples=n_samples,
        method=" and ".join(methods),
        condition=name,
        signed=has_sign or min(weights) < 0,
        comparison=any(each.comparison for each in estimates) if has_sign else min(weights) < 0,
        curve=None,
        trials=harmonic_mean([each.trials for each in estimates]),
        modality=first.modality if len({each.modality for each in estimates}) == 1 else None,
        notes=tuple(note for note in first.notes if all(note in e.notes for e in estimates)),
    )
    if isinstance(results[0], SourceMap):
        values = total.read()[:, 0] * total.factor
        return SourceMap(first.sources, values, name, total.shown_unit, total.notes, total.trials)
    return total


def shared_samples(estimates: Sequence[SourceEstimate]) -> tuple[tuple[int, ...], int]:
    """Each estimate's first shared sample, and how many are shared."""
    rates, starts = np.array([(each.sfreq, each.start) for each in estimates]).T
    if np.ptp(rates) > _SAME_RATE * rates[0]:
        raise InputError(
            f"The sampling rates differ ({listing(f'{rate:g} Hz' for rate in np.unique(rates))}). "
            "Resample the averages to one rate first."
        )
    exact = (starts.max() - starts) * rates[0]
    offsets = np.rint(exact).astype(int)
    lengths = np.array([each.n_samples for each in estimates])
    if (n_samples := int((lengths - offsets).min())) < 1:
        raise InputError("The estimates share no time. Make them over the same window.")
    if (shift := np.abs(exact - offsets).max()) > _SAME_SAMPLE:
        warn(f"The samples were paired, though up to {shift / rates[0] * 1e3:.2g} ms apart.")
    if n_samples < lengths.max():
        note("The estimates cover different times. Only those that they share are kept.")
    return tuple(offsets.tolist()), n_samples


def samples_of(
    estimate: SourceEstimate, time: float | None, until: float | None
) -> tuple[int, int]:
    """(start, stop) of the sample at `time` (s), of the span to `until`, or of all samples."""
    start = 0 if time is None else estimate.sample_at(time)
    if until is None:
        return start, estimate.n_samples if time is None else start + 1
    if time is not None and until < time:
        raise InputError(f"until ({until * 1e3:g} ms) is before time ({time * 1e3:g} ms).")
    return start, estimate.sample_at(until) + 1


def extremes(estimate: SourceEstimate, start: int, stop: int) -> tuple[Array, Array]:
    """Each source's value of the largest magnitude (sources,), and the sample that has it."""
    rows = np.arange(len(estimate.sources))
    best, samples = np.zeros(len(rows)), np.full(len(rows), start)
    for first, values in estimate.blocks(start, stop):
        ends = values.argmin(axis=1), values.argmax(axis=1)  # Which spares a copy of the block.
        early, late = np.sort(ends, axis=0)
        is_late = np.abs(values[rows, late]) > np.abs(values[rows, early])
        columns = early + is_late * (late - early)
        larger = np.abs(found := values[rows, columns]) > np.abs(best)
        best[larger], samples[larger] = found[larger], first + columns[larger]
    return best, samples


def span_map(estimate: SourceEstimate, start: int, stop: int, measure: OverTime) -> SourceMap:
    """One value for each source from the samples `start` to `stop`, in the shown unit."""
    begin, end = estimate.start + np.array([start, stop - 1]) / estimate.sfreq
    if stop - start == 1:
        return estimate.map_at(begin)
    if measure == "max":
        values = extremes(estimate, start, stop)[0]
    else:
        power, values = 2 if measure == "rms" else 1, np.zeros(len(estimate.sources))
        for _, block in estimate.blocks(start, stop):
            values += (block.astype(float) ** power).sum(axis=1) / (stop - start)
        values **= 1 / power
    title = f"{estimate.title}, {measure} from {begin * 1e3:z.0f} to {end * 1e3:z.0f} ms"
    values = values * estimate.factor
    return SourceMap(estimate.sources, values, title, estimate.shown_unit, trials=estimate.trials)
