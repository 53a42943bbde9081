"""Codes for events that are known by their names: annotations and the rows of tables."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from workbench.core.data import Annotation, Array, Events, Recording
from workbench.core.data.events import NO_VALUE


def numbered(
    labels: Sequence[str], values: Sequence[int]
) -> tuple[Array, dict[str, str], dict[str, int]]:
    """The codes (n,) of events with these `labels` and `values`, their `names` and `given_values`.

    A value is its own code unless it is 0, `NO_VALUE` or shared by several labels. New codes follow
    the labels' alphabetical order, from 1 if nothing has a value and else from 1001 or 10001.
    """
    pairs = list(zip(labels, values, strict=True))
    kinds = sorted(set(pairs))
    uses = Counter(value for _, value in kinds)
    new = [(label, v) for label, v in kinds if v <= 0 or (uses[v] > 1 and label)]
    has_values = any(value != NO_VALUE for value in uses)
    first = 10 ** max(len(str(max(uses))), 3) + 1 if has_values else 1
    codes = {kind: kind[1] for kind in kinds} | {kind: k for k, kind in enumerate(new, first)}
    names = {str(code): label for (label, _), code in codes.items() if label not in ("", str(code))}
    given = {str(codes[kind]): kind[1] for kind in new if has_values}
    return np.array([codes[pair] for pair in pairs], np.int64), names, given


def is_condition(mark: Annotation) -> bool:
    """Bad spans and the edges between joined pieces are not."""
    label = mark.label.strip()
    return bool(label) and not re.match(r"bad|edge(?![a-z])", label, re.IGNORECASE)


def _value_in(label: str) -> int:
    """BrainVision's "S 12" is 12, and its "R 12" is 1012, as in mne."""
    if marker := re.fullmatch(r"(Stimulus/S|Response/R) *([0-9]{1,3})", label):
        return int(marker[2]) + 1000 * marker[1].endswith("R")
    return int(label) if re.fullmatch("[0-9]{1,9}", label) else NO_VALUE


def events_of_annotations(recording: Recording) -> Events:
    """An event at the start of each annotation, named by its label. A number is its own code."""
    sfreq, length = recording.sfreq, recording.n_samples
    marks = sorted(
        {
            (sample, mark.label.strip()): round(mark.duration * sfreq)
            for mark in filter(is_condition, recording.annotations)
            if 0 <= (sample := round(mark.onset * sfreq)) < length
        }.items()
    )
    labels = [label for (_, label), _ in marks]
    values = list(map(_value_in, labels))
    codes, names, given = numbered(labels, values)
    samples, durations = (
        np.array([(at, span) for (at, _), span in marks], np.int64).reshape(-1, 2).T
    )
    return Events(
        samples, codes, durations, sfreq, length, recording.file_offset, names, given_values=given
    )
