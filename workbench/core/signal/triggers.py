"""Events from trigger channels."""

import re

import numpy as np

from workbench.core.data import Array, Events, Recording, Sensors
from workbench.core.errors import InputError
from workbench.core.feedback import tracked, warn
from workbench.core.parallel import in_order

_COMBINED_CHANNELS = ("STI101", "STI014", "UPPT001", "STIM", "TRIGGER")
# A single line is low up to this many volts, as in TTL.
_HIGHEST_LOW = 0.8


def _single_lines(sensors: Sensors) -> dict[int, int | None]:
    """Number 14 is a line like the others only if all before it are there."""
    lines: dict[int, int | None] = {
        row: int(number[1]) - 1
        for row in sensors.of_kind("stim", with_bads=True).tolist()
        if (number := re.fullmatch(r"STI\s*0(0[1-9]|1[0-6])", sensors.names[row].upper()))
    }
    is_line = {*lines.values()} >= {*range(13)}
    return {row: bit for row, bit in lines.items() if bit != 13 or is_line}


def trigger_lines(sensors: Sensors, channel: str | None = None) -> dict[int, int | None]:
    """The rows to read, each with the bit that it stands for, or None if it holds whole codes."""
    if channel is not None:
        return {sensors.index(channel): None}
    triggers = sensors.of_kind("stim", with_bads=True).tolist()
    if not triggers:
        raise InputError("The recording has no trigger channel. Name the channel to use.")
    lines = _single_lines(sensors)
    for name in _COMBINED_CHANNELS:
        row = sensors.find(name)
        if row is not None and row in triggers and row not in lines:
            return {row: None}
    return lines if len(lines) > 1 else {triggers[0]: None}


def trigger_changes(
    recording: Recording, channel: str | None = None, mask: int | None = None
) -> tuple[Array, Array]:
    """The samples (n,) at which the trigger code changes, from sample 0, and the new codes (n,)."""
    lines = trigger_lines(recording.sensors, channel)
    samples, codes = _changes(recording, lines, mask)
    single = _single_lines(recording.sensors)
    if channel is None and not codes.any() and len(single) > 1 and single != lines:
        samples, codes = _changes(recording, single, mask)
        if codes.any():
            warn("The combined trigger channel is silent, so codes were built from the lines.")
    # A KIT line counts as set while it is low, but laboratories wire them either way.
    if recording.sensors.system == "KIT" and [*lines] == [recording.sensors.find("STI014")]:
        distinct, which = np.unique(codes, return_inverse=True)
        lasting = np.bincount(which, np.diff(samples, append=recording.n_samples))
        if resting := int(distinct[lasting.argmax()]):
            warn(f"The trigger rests at code {resting}; codes are the bits that differ from it.")
            codes ^= resting
    return samples, codes


def _changes(
    recording: Recording, lines: dict[int, int | None], mask: int | None
) -> tuple[Array, Array]:
    rows = np.array(list(lines))
    samples, codes, last = [], [], -1
    blocks = recording.blocks(8 * len(rows))
    read = in_order(lambda ends: recording.source.read(ends[0], ends[1], rows), blocks)
    for (start, stop), stored in zip(tracked(blocks), read, strict=True):
        levels = np.nan_to_num(stored, posinf=0, neginf=0)
        values = np.zeros(stop - start, np.int64)
        for level, bit in zip(levels, lines.values(), strict=True):
            if bit is None:
                values |= _unsigned(np.rint(level).astype(np.int64))
            else:
                values |= (level > _HIGHEST_LOW).astype(np.int64) << bit
        if mask is not None:
            values &= mask
        changed = np.flatnonzero(np.diff(values, prepend=last))
        samples.append(start + changed)
        codes.append(values[changed])
        last = values[-1]
    return np.concatenate(samples), np.concatenate(codes)


def _unsigned(values: Array) -> Array:
    """Undo the sign that the top bit of a 16- or 32-bit port gives."""
    return np.where(values < -(2**15), values + 2**32, np.where(values < 0, values + 2**16, values))


def find_events(
    recording: Recording, channel: str | None = None, mask: int | None = None
) -> Events:
    """One event wherever a trigger bit rises.

    Changes on successive samples are one event, at the first of them, with the settled code.
    """
    if recording.trials and channel is None and mask is None:
        return recording.trials.events(recording.sfreq)
    samples, codes = trigger_changes(recording, channel, mask)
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
        warn(f"Trigger bits rose a sample apart in {which} has its settled code.")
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
