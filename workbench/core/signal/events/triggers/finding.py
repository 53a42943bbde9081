"""Events from trigger channels."""

from dataclasses import replace

import numpy as np

from workbench.core.data import Events, Recording
from workbench.core.data.events import AT_REST
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn
from workbench.core.signal.events.names import events_of_annotations
from workbench.core.signal.events.triggers.ports import Port, PortReader, stimulus_rows
from workbench.core.signal.events.triggers.rest import Polarity

_PORT_BITS = 16
_COILS_CHANNEL, _LOW_BYTE = "STI201", 255


def find_events(
    recording: Recording,
    channel: str | None = None,
    mask: int | None = None,
    polarity: Polarity = "auto",
) -> Events:
    """The events of a `channel`, or of all ports in use, or else the recording's annotations."""
    if recording.trials and channel is None and mask is None:
        return recording.trials.events(recording.sfreq, recording.n_samples)
    own, is_plain = recording.events, (channel, mask, polarity) == (None, None, "auto")
    if own is not None and is_plain and own.n_samples == recording.n_samples:
        return own
    reader = PortReader(recording, mask, polarity)
    if channel is not None:
        return _events_on(reader.named(channel), recording)
    if ports := reader.in_use():
        return _of_all(ports, recording)
    marked = events_of_annotations(recording)
    if not len(marked) and not stimulus_rows(recording.sensors):
        if found := _beside_the_coils(recording, mask, polarity):
            return found
        raise InputError(
            "The recording has no trigger channel and no annotations that could be conditions. "
            f"Name the channel to use, or import events. {AT_REST}"
        )
    # A mask that keeps no bit asks for triggers, not for something else in their place.
    return marked if mask is None else replace(marked.pick(marked.codes < 0), names={})


def _beside_the_coils(recording: Recording, mask: int | None, polarity: Polarity) -> Events | None:
    """The pulses in the low byte of STI201, for a recording that has nothing else to go by."""
    if recording.sensors.find(_COILS_CHANNEL) is None:
        return None
    reader = PortReader(recording, _LOW_BYTE & (mask or _LOW_BYTE), polarity)
    if len((port := reader.named(_COILS_CHANNEL)).samples) < 4:
        return None
    note(f"{_COILS_CHANNEL} is the only trigger channel. It was read without the head coils' bits.")
    return _events_on(port, recording)


def _of_all(ports: list[Port], recording: Recording) -> Events:
    """A later port's codes are named after it, and moved up where an earlier one has them too."""
    found = [_events_on(port, recording) for port in ports]
    if len(found) == 1:
        return found[0]
    step = 1 << max(_PORT_BITS, *(int(port.codes.max()).bit_length() for port in ports))
    codes, names = found[0].codes, {}
    for number, (port, events) in enumerate(zip(ports[1:], found[1:], strict=True), 1):
        own = events.codes + number * step * np.isin(events.codes, codes)
        for code, value in set(zip(own.tolist(), events.codes.tolist(), strict=True)):
            names[str(code)] = f"{''.join(port.name.split())}:{value}"
        codes = np.r_[codes, own]
    names = dict(sorted(names.items()))
    note(
        f"Events came on {listing(port.name for port in ports)}. Those that are not of "
        f"{ports[0].name} are kept apart, as {listing(names.values(), 4)}."
    )
    samples = np.concatenate([events.samples for events in found])
    durations = np.concatenate([events.durations for events in found])
    every = replace(found[0], samples=samples, codes=codes, durations=durations, names=names)
    return every.pick(np.argsort(samples, kind="stable"))


def _events_on(port: Port, recording: Recording) -> Events:
    """One event wherever a trigger bit rises.

    Changes on successive samples are one event, at the first of them, with the settled code.
    """
    _, samples, codes = port
    firsts = np.flatnonzero(
        (np.diff(samples, prepend=-2) > 1) | (np.r_[0, codes[:-1]] == 0)  # Rest ends a burst.
    )
    lasts = np.r_[firsts[1:], len(samples)] - 1
    before = np.r_[0, codes][firsts]
    settled, peak = codes[lasts], np.maximum.reduceat(codes, firsts)
    holds = (settled & ~before) != 0
    rose = holds | ((peak & ~before) != 0)
    found = np.where(holds, settled, peak)
    ends = np.where(holds, np.r_[samples[1:], recording.n_samples][lasts], samples[lasts])
    if ragged := np.count_nonzero(rose & (found != codes[firsts])):
        which = "1 event, which" if ragged == 1 else f"{ragged} events; each"
        note(f"Trigger bits rose a sample apart in {which} has its settled code.")
    if codes[0]:
        warn(
            f"The trigger is already high (code {found[0]}) at the first sample; "
            "its event is put there."
        )
    onsets = samples[firsts]
    return Events(
        onsets[rose],
        found[rose],
        (ends - onsets)[rose],
        recording.sfreq,
        recording.n_samples,
        recording.file_offset,
    )
