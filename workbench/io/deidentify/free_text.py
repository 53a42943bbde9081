"""Which fields of each result hold text that a person or a file gave.

Any other text is taken for the program's own, and is checked against its vocabulary.
"""

import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from weakref import WeakKeyDictionary

import numpy as np

from workbench.core import data
from workbench.core.data import (
    dipoles,
    group_tests,
    navigator,
    reports,
    spectra,
    spikes,
    stored_trials,
)
from workbench.core.forward.heads.model import HeadModel
from workbench.core.record import RECORD_TAGS, parts_of

CHANNEL, DROPPED = "channel", ""
"""Nouns with rules of their own: a channel's name is short, and a remark needs no stand-in."""


@dataclass(frozen=True)
class Typed:
    """The labels that are no part of a result, such as the user's names for a study's items."""

    labels: tuple[str, ...]


_CHANNELS = {"channels": CHANNEL}
_TITLED = {"title": "title", "names": "signal"}
FREE_TEXT: WeakKeyDictionary[type, dict[str, str]] = WeakKeyDictionary(
    {
        data.Anatomy: {"name": "subject", "label_names": "region"},
        data.Annotation: {"label": "condition"},
        data.Annotations: {},
        data.Averages: {},
        data.Category: {"name": "condition"},
        data.Components: _CHANNELS,
        data.Connectivity: {"names": "signal", "condition": "condition"},
        data.Coregistration: {},
        data.Covariance: _CHANNELS | {"bads": CHANNEL},
        data.DipoleModel: {},
        data.Dipoles: _CHANNELS
        | {"suspects": CHANNEL, "condition": "condition", "comments": DROPPED},
        data.Events: {"names": "condition"},
        data.Evoked: {"name": "condition"},
        data.Findings: {"title": "title"},
        data.Forward: _CHANNELS,
        data.HeadPositions: {},
        data.Hemisphere: {"label_names": "region"},
        data.Laterality: {},
        data.PhaseLocking: {"names": "signal", "conditions": "condition"},
        data.Projection: _CHANNELS | {"name": "projection"},
        data.Projections: {},
        data.Recording: {},
        data.Reference: {"electrodes": CHANNEL},
        data.Region: {"name": "region"},
        data.RegionSpectra: {"title": "title"},
        data.Regions: {},
        data.Sensors: dict.fromkeys(("names", "bads", "standard_electrodes"), CHANNEL)
        | {"regions": "selection"},
        data.SkullCalibration: {},
        data.SourceEstimate: {"condition": "condition"},
        data.SourceMap: {"title": "title"},
        data.SourceSpace: {},
        data.Spikes: {"features": "column"},
        spikes.SpikeNote: {"channels": CHANNEL},
        stored_trials.StoredTrials: {"names": "condition", "drop_log": "reason"},
        data.Structure: {"name": "structure"},
        data.Table: {"titles": "column", "rows": "text"},
        data.TimeFrequency: _TITLED,
        data.Transform: {},
        data.Transition: {"channel": CHANNEL},
        data.Waveforms: _TITLED,
        dipoles.Review: {"name": "dipole", "group": "group", "note": DROPPED},
        group_tests.GroupDesign: {"people": "subject", "groups": "group"}
        | dict.fromkeys(("column", "covariates"), "column"),
        group_tests.GroupTest: {"quantity": "title", "names": "signal"},
        HeadModel: {},
        navigator.NavigatorImages: {"description": "series"},
        reports.PinnedView: {"caption": "view"},
        reports.ReportNotes: dict.fromkeys(("title", *reports.WRITTEN), DROPPED),
        spectra.ClusterTest: {"conditions": "condition", "names": "signal"},
        spectra.Coherence: {"title": "title", "reference": "signal"},
        spectra.Spectra: {"title": "title"},
    }
)
"""For each type, the noun of the neutral names in each such field."""


def declare(kind: type, names: Iterable[str]) -> None:
    """Add fields of a result type to `FREE_TEXT`."""
    known = {each.name for each in fields(kind)} if kind in RECORD_TAGS else set()
    if wrong := sorted(set(names) - known):
        raise TypeError(f"{kind.__name__} has no field {wrong[0]!r} that could hold text.")
    nouns = {name: "condition" if name.startswith("condition") else "name" for name in names}
    FREE_TEXT[kind] = nouns | FREE_TEXT.get(kind, {})


def nouns_of(kind: type) -> dict[str, str]:
    """Return the free fields of a type and of its bases, each with its noun."""
    return {k: v for base in kind.__mro__[::-1] for k, v in FREE_TEXT.get(base, {}).items()}


def texts_within(value: object) -> Iterator[str]:
    """Yield the texts in a field's value, short of those in other records."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict):
        yield from texts_within(list(value.items()))
    elif isinstance(value, np.ndarray):
        yield from texts_within(value.ravel().tolist() if value.dtype.kind in "UO" else ())
    elif isinstance(value, tuple | list):
        for member in value:
            yield from texts_within(member)


def _rank(noun: str) -> tuple[bool, bool]:
    """Channels and conditions are matched between files, so their nouns go before others."""
    return noun != CHANNEL, noun != "condition"


def free_texts_in(sources: Sequence[object]) -> dict[str, str]:
    """Return each text in the free fields of the results and of their parts, with its noun."""
    found: dict[str, str] = {}
    for part in parts_of(sources):
        for name, noun in nouns_of(type(part)).items():
            for text in texts_within(getattr(part, name)):
                found[text] = min(found.get(text) or noun, noun, key=_rank)
    typed = (text for each in sources if isinstance(each, Typed) for text in each.labels)
    found |= {text: "result" for text in typed if text not in found}
    return {unicodedata.normalize("NFC", text): noun for text, noun in found.items()}
