"""Changes to an event list, written as text so that they replay in order."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Events
from workbench.core.data.losses import tell_loss
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note

_MS, _CODE = r"([+-]?\d{1,12}(?:\.\d*)?)", r"(\d{1,15})"
SYNTAX = (
    "add MS CODE, delete MS CODE, drop CODE, recode CODE NEW, name CODE TEXT, shift MS or mask BITS"
)


def _samples(events: Events, milliseconds: str) -> int:
    return round(float(milliseconds) / 1e3 * events.sfreq)


def _having(events: Events, code: str) -> Array:
    if int(code) not in events.codes:
        raise InputError(f"No event has the code {code}.")
    return events.codes == int(code)


def _add(events: Events, time: str, code: str) -> Events:
    sample = _samples(events, time)
    if not 0 <= sample < events.n_samples or not int(code):
        raise InputError(
            f"An event at {time} ms with code {code} is outside the recording, or has code 0."
        )
    at = np.searchsorted(events.samples, sample, "right")
    return replace(
        events,
        samples=np.insert(events.samples, at, sample),
        codes=np.insert(events.codes, at, int(code)),
        durations=np.insert(events.durations, at, 0),
    )


def _delete(events: Events, time: str, code: str) -> Events:
    found = np.flatnonzero((events.samples == _samples(events, time)) & (events.codes == int(code)))
    if not len(found):
        raise InputError(f"There is no event with code {code} at {time} ms to delete.")
    return events.pick(np.arange(len(events)) != found[0])


def _drop(events: Events, code: str) -> Events:
    return events.pick(~_having(events, code))


def _recode(events: Events, code: str, new: str) -> Events:
    codes = np.where(_having(events, code), int(new), events.codes)
    return replace(events, codes=codes).pick(codes != 0)


def _name(events: Events, code: str, text: str) -> Events:
    _having(events, code)
    return replace(events, names=events.names | {str(int(code)): text})


def _shift(events: Events, delay: str) -> Events:
    samples = events.samples + _samples(events, delay)
    inside = (samples >= 0) & (samples < events.n_samples)
    if not inside.all():
        tell_loss(
            f"Shifting by {delay} ms moved {(~inside).sum()} events out of the recording.",
            (~inside).sum(),
            len(inside),
        )
    return replace(events, samples=samples).pick(inside)


def _mask(events: Events, bits: str) -> Events:
    is_made_up = np.isin(events.codes, list(map(int, events.given_values))) & (int(bits) > 0)
    codes = np.where(is_made_up, events.codes, events.codes & int(bits))
    for code in np.unique(codes[codes != 0]):
        pooled = np.unique(events.codes[codes == code]).tolist()
        if len(pooled) > 1 and events.names.keys() & set(map(str, pooled)):
            note(f"The mask pools {listing(map(events.title_of, pooled))} as code {code}.")
    # A bit that rises while a kept code is still high must not repeat that code.
    repeats = np.zeros(len(codes), bool)
    repeats[1:] = (codes[1:] == codes[:-1]) & (
        events.samples[1:] <= (events.samples + events.durations)[:-1]
    )
    return replace(events, codes=codes).pick((codes != 0) & ~repeats)


_EDITS: dict[str, Callable[..., Events]] = {
    rf"add\s+{_MS}\s+{_CODE}": _add,
    rf"delete\s+{_MS}\s+{_CODE}": _delete,
    rf"drop\s+{_CODE}": _drop,
    rf"recode\s+{_CODE}\s+{_CODE}": _recode,
    rf"name\s+{_CODE}\s+(.+)": _name,
    rf"shift\s+{_MS}": _shift,
    rf"mask\s+{_CODE}": _mask,
}


def edited(events: Events, edit: str) -> Events:
    for pattern, change in _EDITS.items():
        if found := re.fullmatch(pattern, edit.strip(), re.IGNORECASE | re.DOTALL | re.ASCII):
            return change(events, *found.groups())
    raise InputError(f"The edit {edit!r} is not understood. Write {SYNTAX}.")
