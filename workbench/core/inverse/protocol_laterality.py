"""Which hemisphere answers more strongly."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from workbench.core.data import Array, Dipoles, Evoked
from workbench.core.feedback import warn
from workbench.core.inverse.dipole_fit import DipoleFitter
from workbench.core.inverse.protocol_evidence import halves_of

_FEWEST_DIPOLES = 5


def laterality(
    evoked: Evoked, counted: Sequence[Dipoles | None], whole: DipoleFitter, dominance: float
) -> dict[str, Any]:
    """The index (L - R) / (L + R) of the summed moments, from the `counted` dipoles of the left and
    of the right hemisphere; also of odd and even trials alone, and of the dipoles' numbers."""
    counts = [len(each) if each else 0 for each in counted]
    known = dict(zip(("Dipoles, left", "Dipoles, right"), counts, strict=True))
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
    return round(float((left - right) / (left + right)), 2)
