"""Which hemisphere answers more strongly."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.core.clinical.mapping.evidence import halves_of
from workbench.core.clinical.mapping.strengths import CurrentCourse, Strengths
from workbench.core.data import Array, Dipoles, Evoked, Findings, Laterality, Table
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.errors import InputError
from workbench.core.feedback import warn

_FEWEST_DIPOLES = 5
# Bilateral needs an interval that ends within this much beyond the dominance.
_LEEWAY = 0.3
_TITLES = (
    *("time_ms", "from_ms", "to_ms", "left_nAm", "right_nAm"),
    *("index", "index_low", "index_high"),
)


def laterality_of(found: Findings) -> Laterality | None:
    """Return the laterality of a language task's findings; None for any others.

    A counted one, and that of an older study, are in the summary alone.
    """
    if found.laterality or "Laterality" not in found.summary:
        return found.laterality
    low, high = found.summary.get("95% interval of the index", "nan to nan").split(" to ")
    index = float(found.summary.get("Laterality index", np.nan))
    return Laterality(found.summary["Laterality"], index, (float(low), float(high)))


def laterality_table(laterality: Laterality) -> Table:
    """Return a row for each span of time, with both currents, the index and its interval."""
    if not len(laterality.spans):
        raise InputError(
            "These findings have no laterality over time: nothing responded, or it was counted. "
            "Map the function again, with the resampled laterality."
        )
    plain = np.c_[laterality.times * 1e3, laterality.spans * 1e3, laterality.currents * 1e9]
    cells = np.c_[plain.round(1), np.c_[laterality.indices, laterality.intervals].round(2)]
    return Table(_TITLES, tuple(map(tuple, cells.tolist())))


def _interval(index: Array | float, resampled: Array) -> Array:
    """The middle 95% (..., 2) of the indices of `resampled` (n, ..., 2), stretched to `index`."""
    low, high = np.percentile(_indices(resampled), [2.5, 97.5], axis=0)
    return np.stack([np.minimum(low, index), np.maximum(high, index)], axis=-1)


def _indices(currents: Array) -> Array:
    return (currents[..., 0] - currents[..., 1]) / np.maximum(currents.sum(axis=-1), 1e-300)


def _over_time(whole: Laterality, course: CurrentCourse) -> Laterality:
    indices = np.where(course.responds, _indices(course.currents), np.nan)
    intervals = _interval(indices, course.resampled)
    return replace(
        whole, spans=course.spans, currents=course.currents, indices=indices, intervals=intervals
    )


def resampled_laterality(
    strengths: Strengths | None, counts: Sequence[int], dominance: float
) -> tuple[Laterality, dict[str, Any]]:
    """Return the index (L - R) / (L + R) of the `strengths` with its 95% interval, and a summary.

    A side needs an index beyond ±`dominance`, and an interval wholly beyond half of that. The
    `counts` of the left and of the right hemisphere's dipoles are stated beside it.
    """
    known = _counted(counts)
    if strengths is None or not strengths.whole.any():
        words = "Neither hemisphere responds clearly enough, over the search span, for an index."
        warn(words)
        summary = {"Laterality": "undetermined", **known, "Laterality in words": words}
        return Laterality("undetermined", dominance=dominance), summary
    index, (odd, even) = _index(*strengths.whole), (_index(*each) for each in strengths.halves)
    low, high = (_interval(index, strengths.resampled).round(2) + 0.0).tolist()
    verdict, words = _verdict(index, low, high, dominance)
    if verdict == "undetermined":
        warn(words)
    if not strengths.located.all():
        quiet = "right" if strengths.located[0] else "left"
        words += f" No source stands out on the {quiet}, which was measured at the mirror image."
    whole = Laterality(verdict, index, (low, high), dominance)
    return _over_time(whole, strengths.course) if strengths.course else whole, {
        "Laterality": verdict,
        "Laterality index": index,
        "95% interval of the index": f"{low:+.2f} to {high:+.2f}",
        "Index, odd trials": odd,
        "Index, even trials": even,
        **({"Index by count": _index(*counts)} if any(counts) else {}),
        "Current, left (nAm)": round(float(strengths.whole[0]) * 1e9, 1),
        "Current, right (nAm)": round(float(strengths.whole[1]) * 1e9, 1),
        **known,
        "Laterality in words": words,
    }


def _verdict(index: float, low: float, high: float, dominance: float) -> tuple[str, str]:
    """The laterality, and a sentence that says why."""
    if abs(index) > dominance and max(low, -high) > dominance / 2:
        side = "left" if index > 0 else "right"
        return (
            side,
            f"The {side} hemisphere responds more strongly, beyond the measurement's error.",
        )
    if abs(index) <= dominance and max(-low, high) <= dominance + _LEEWAY:
        return "bilateral", "Both hemispheres respond, about equally."
    allowed = ["a stronger left"] * (high > dominance) + ["a stronger right"] * (low < -dominance)
    return "undetermined", (
        f"The data cannot decide between about equal responses and {' or '.join(allowed)} "
        "hemisphere. More trials, or the patient's own MRI, narrow the interval."
    )


def _counted(counts: Sequence[int]) -> dict[str, int]:
    return dict(zip(("Dipoles, left", "Dipoles, right"), counts, strict=True))


def counted_laterality(
    evoked: Evoked, counted: Sequence[Dipoles | None], whole: DipoleFitter, dominance: float
) -> dict[str, Any]:
    """The index (L - R) / (L + R) of the summed moments, from the `counted` dipoles of the left and
    of the right hemisphere; also of odd and even trials alone, and of the dipoles' numbers."""
    counts = [len(each) if each else 0 for each in counted]
    known = _counted(counts)
    if sum(counts) < _FEWEST_DIPOLES:
        warn(f"Only {sum(counts)} dipoles count, too few for a laterality index.")
        return {"Laterality": "undetermined", **known}
    sums = np.zeros((3, 2))
    sums[:, np.flatnonzero(counts)] = _summed_moments(evoked, [d for d in counted if d], whole)
    index, odd, even = (_index(*each) for each in sums)
    verdicts = [
        "bilateral" if abs(each) <= dominance else "left" if each > 0 else "right"
        for each in (index, odd, even)
    ]
    if len(set(verdicts)) > 1:
        warn(
            f"The laterality does not repeat: odd trials give {odd:+.2f} ({verdicts[1]}) and "
            f"even ones {even:+.2f} ({verdicts[2]}). Record more trials."
        )
    if not all(counts):
        warn(
            f"The laterality index is {index:+.0f} because no dipole counts in one hemisphere. "
            "A weaker response there can be hidden by noise."
        )
    return {
        "Laterality": verdicts[0],
        "Laterality index": index,
        "Index, odd trials": odd,
        "Index, even trials": even,
        "Index by count": _index(*counts),
        **known,
    }


def _summed_moments(evoked: Evoked, tables: list[Dipoles], whole: DipoleFitter) -> Array:
    """(3, tables) in A·m: for all trials, the odd and the even.

    Each hemisphere is measured whenever either has a dipole, with its own that is nearest in time.
    Summing only its own dipoles would cut the weaker response short, and exaggerate the index.
    """
    means, sums = np.array([evoked.data, *halves_of(evoked)]), np.zeros((3, len(tables)))
    fields = [whole.whitener(t.patterns[:, whole.rows]) for t in tables if t.patterns is not None]
    for time in np.unique(np.concatenate([each.time for each in tables])):
        nearest = [f[np.abs(t.time - time).argmin()] for f, t in zip(fields, tables, strict=True)]
        white = whole.whiten(means[:, :, evoked.sample_at(time)].T, np.full(3, time))
        sums += np.abs(white @ np.linalg.pinv(np.array(nearest)))
    return sums


def _index(left: float, right: float) -> float:
    return round(float((left - right) / (left + right)), 2) + 0.0 if left + right else 0.0
