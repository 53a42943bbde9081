"""What mne warns of while it reads. It reaches the user, unless it is known to be harmless.

mne's log level and Python's warning filters are shared by all threads, so neither can be used.
Whatever the level, mne hands each warning to its logger if that has a handler which is like a
file. Ours is like one only in the thread that is listening, so a program's own use of mne is
left as it is.
"""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from workbench.core.feedback import warn

CROPPED = r"Limited (\d+) annotation"
OMITTED = r"Omitted (\d+) annotation"
ZEROED = "FIF raw buffer could not be read"
_HARMLESS = (
    "This filename .* does not conform to MNE naming conventions",
    "This file contains raw Internal Active Shielding data",  # We say so ourselves,
    "Split raw file detected but next file",  # and this too.
    "Unknown processing history item",
    "Encountered an error while trying to read the birthday",
    "Extra fields found in the header",
    "Channels contain different (high|low)pass filters",  # Those of the EEG are taken.
    "Invalid patient information|Invalid measurement date",
    "No coordinate information found for channels|Not setting positions? of",
    "first row of event file discarded",  # It holds the first sample's number, and is no event.
)
_OUR_WORDS = {
    OMITTED: "Annotations that lie outside the recording were left out ({0}).",
    CROPPED: "Annotations that reach beyond the recording were cut back to it ({0}).",
    r"Channel names are not unique, found duplicates for: \{(.*?)\}": (
        "Several channels share a name ({0}), so each got a running number. Lists of bad "
        "channels, projections and covariances that use the shared name miss them."
    ),
    "FIF tag directory missing|Invalid tag with only": (
        "The file does not end as a FIF file should. It may be cut short; what it holds was read."
    ),
    "Number of records from the header does not match": (
        "The file is not as long as its header says. It may be cut short; what it holds was read."
    ),
    "Multiple Isotrak found": "The file holds several digitisations of the head. None is used.",
    r"MEG(?: ref)? channel (\S+) did not have position": (
        "The MEG channel {0} has no position, so it counts among the other channels."
    ),
    r"EEG electrode \((.*?)\) location omitted": (
        "The place of the electrode {0} is not used, since the data set has no head position."
    ),
    "Found multiple pos files": "The data set holds several .pos files, so no head shape is used.",
    "No transformation found. Extra digitizer points": (
        "The head shape is not used, since the data set has no head position."
    ),
    r"Unknown site filter settings \(FLL\)": (
        "The electronics of this KIT system are unknown, and the nearest known kind is assumed. "
        "The size of the fields and the pass band may be wrong."
    ),
    r"The selected head shape contained (\d+) points.* downsampled to (\d+) points": (
        "The head shape was thinned from {0} points to {1}."
    ),
    r"(Temporal|Spatial) Filter Active\?|(Non-Empty) Filter history": (
        "The acquisition program has filtered these data. Its filters are neither modelled nor "
        "shown in the pass band."
    ),
}

_heard: ContextVar[list[str] | None] = ContextVar("warnings of mne", default=None)


class _Ear(logging.NullHandler):
    @property
    def _mne_file_like(self) -> bool:
        return _heard.get() is not None


def _hear(message: object, *values: object, **options: Any) -> None:
    if (heard := _heard.get()) is None:
        logging.Logger.warning(_LOGGER, message, *values, **options)
    else:
        heard.append(" ".join((str(message) % values if values else str(message)).split()))


_LOGGER, _EAR = logging.getLogger("mne"), _Ear()
vars(_LOGGER)["warning"] = _hear


@contextmanager
def listening() -> Iterator[list[str]]:
    """Gather mne's warnings in this thread, as it words them, and keep them from the user."""
    if _EAR not in _LOGGER.handlers:
        _LOGGER.addHandler(_EAR)
    heard: list[str] = []
    token = _heard.set(heard)
    try:
        yield heard
    finally:
        _heard.reset(token)


def tell(heard: Iterable[str]) -> None:
    """Warn of all that is not harmless, in our words if we have some."""
    for message in dict.fromkeys(heard):
        if not any(re.match(pattern, message) for pattern in _HARMLESS):
            warn(_reworded(message))


def _reworded(message: str) -> str:
    for pattern, words in _OUR_WORDS.items():
        if found := re.match(pattern, message):
            return words.format(*found.groups())
    return f"Check the data: mne, which read the file, reported “{message.rstrip('.')}”."
