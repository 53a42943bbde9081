"""Annotations written as text: `ONSET_MS DURATION_MS LABEL`."""

import re
from collections.abc import Iterable

from workbench.core.data import Annotation, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import warn

_MS = r"(-?\d{1,12}(?:\.\d*)?)"


def spelt(mark: Annotation) -> str:
    return f"{mark.onset * 1e3:.3f} {mark.duration * 1e3:.3f} {mark.label}"


def parsed(text: str) -> Annotation:
    found = re.fullmatch(rf"\s*{_MS}\s+{_MS} (.*)", text, re.DOTALL | re.ASCII)
    if not found or float(found[2]) < 0:
        raise InputError(
            f"The annotation {text!r} is not understood. Write its onset and duration in ms, "
            "then its label: '1200 300 BAD muscle'."
        )
    return Annotation(float(found[1]) / 1e3, float(found[2]) / 1e3, found[3])


def changed(
    recording: Recording, add: Iterable[Annotation], remove: Iterable[Annotation]
) -> tuple[Annotation, ...]:
    """The recording's annotations without `remove` and with `add`, each once, in time order."""
    marks = {spelt(mark): mark for mark in recording.annotations}
    for mark in remove:
        if marks.pop(spelt(mark), None) is None:
            raise InputError(f"There is no annotation {spelt(mark)!r} to remove.")
    for mark in add:
        if mark.onset > recording.duration + 1e-6 or mark.onset + mark.duration < 0:
            warn(f"The annotation {spelt(mark)!r} lies outside the recording, and was left out.")
        else:
            marks[spelt(mark)] = mark
    return tuple(sorted(marks.values(), key=lambda mark: mark.onset))
