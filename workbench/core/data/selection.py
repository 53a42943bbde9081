"""Channel selections written as text, such as "Left-temporal, grad"."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

import numpy as np

from workbench.core.data.kinds import KINDS, MEG, name_key
from workbench.core.data.layout import axes_of
from workbench.core.data.sensors import Sensors
from workbench.core.errors import InputError, unknown
from workbench.core.record import Array

_LONGEST_TERM = 200
_TYPE_WORDS: Mapping[str, Sequence[str]] = {
    **{kind: (kind,) for kind in KINDS},
    "meg": MEG,
    "all": tuple(KINDS),
}


def split_terms(selection: str | Sequence[str]) -> list[str]:
    """Return the terms of a selection, whose texts may hold several between commas."""
    texts = [selection] if isinstance(selection, str) else selection
    return [term.strip() for text in texts for term in text.split(",") if term.strip()]


def is_type_word(term: str) -> bool:
    """Return whether a term names channel types, as `grad` and `meg` do."""
    return term.lower() in _TYPE_WORDS


def kinds_named(terms: Sequence[str]) -> list[str]:
    """Return the channel types that `terms` name."""
    return [kind for term in terms for kind in _TYPE_WORDS.get(term.lower(), ())]


def select(sensors: Sensors, selection: str | Sequence[str]) -> Array:
    """Return the rows of the chosen channels, bad ones included, in the file's order.

    Regions, channel names and patterns (`MEG01*`) add up; channel types, and the axes of on-scalp
    sensors, then narrow them down. Terms are separated by commas.
    """
    terms = split_terms(selection)
    kinds = kinds_named(terms)
    axes = {term: own for term in terms if (own := _along(sensors, term))}
    others = [term for term in terms if not is_type_word(term) and term not in axes]
    places = [_rows_of(sensors, term) for term in others]
    rows = np.unique(np.concatenate(places)) if places else np.arange(len(sensors))
    if kinds:
        rows = np.intersect1d(rows, sensors.of_kind(*kinds, with_bads=True))
    if axes:
        along = np.concatenate([each for own in axes.values() for each in own])
        rows = np.setdiff1d(rows, np.setdiff1d(sensors.of_kind(*MEG, with_bads=True), along))
        rows = rows if places or kinds else np.unique(along)
    if not len(rows):
        raise InputError(
            f"The selection {', '.join(terms)!r} holds no channel of this measurement."
        )
    return rows


def _along(sensors: Sensors, term: str) -> list[Array]:
    """The rows of each axis that `term` names: "Tangential" stands for both, if there are two."""
    axes = axes_of(sensors).items()
    return [rows for axis, rows in axes if name_key(term) in map(name_key, (axis, axis.split()[0]))]


def _rows_of(sensors: Sensors, term: str) -> Array:
    if len(term) > _LONGEST_TERM:  # Patterns take quadratic time.
        raise InputError(f"'{term[:30]}…' is too long for a channel. Put commas between channels.")
    if (row := sensors.find(term)) is not None:
        return np.array([row])
    for region, names in sensors.regions.items():
        if name_key(region).replace("-", "") == name_key(term).replace("-", "").replace("_", ""):
            return np.array([sensors.index(name) for name in names], int)
    rows = np.flatnonzero([fnmatchcase(name_key(name), name_key(term)) for name in sensors.names])
    if not len(rows):
        others = (each for each in sensors.aliases if fnmatchcase(name_key(each), name_key(term)))
        rows = np.array([row for each in others if (row := sensors.find(each)) is not None], int)
    if not len(rows):
        raise unknown(
            "channel or selection", term, [*sensors.regions, *_TYPE_WORDS, *sensors.names]
        )
    return rows
