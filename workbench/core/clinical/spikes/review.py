"""Marking spikes, and what a person decides about them. Times are in seconds."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from workbench.core.data import Array, Recording, Spikes
from workbench.core.data.kinds import BRAIN
from workbench.core.data.selection import split_terms
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED, SEEN_IN, TYPES, Moment
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn

SAME_SPIKE = 0.015
"""Marks that are no further apart than this (s) mean one spike."""
SYNTAX = (
    "add, accept, reject or undecide SPIKE ...; type SPIKE sharp-wave; seen SPIKE eeg; "
    "move SPIKE MS; or channels SPIKE SELECTION. A SPIKE is RUN:MS"
)

_SNAP, _CONTEXT, _SMOOTHING = 0.03, 0.25, 0.008
# Two detectors put the peak of one sharp wave up to this far apart.
_SAME_EVENT = 0.05
_VERDICTS = {"accept": ACCEPTED, "reject": REJECTED, "undecide": CANDIDATE}
_MS = r"-?\d{1,9}(?:\.\d*)?"


def no_spikes(recording: Recording) -> Spikes:
    """Return an empty list of one run."""
    return Spikes(
        np.zeros(0, int), np.zeros(0), np.zeros(0, int), recording.sfreq, recording.n_samples
    )


def run_number(count: int, number: int | None) -> int:
    """Return the run, from 0, that people call `number`. Of one run, none need be named."""
    if number is None and count > 1:
        raise InputError(f"The list has {count} runs, so say in which run the time is.")
    if number is not None and not 1 <= number <= count:
        raise InputError(f"There is no run {number}: the list has {count}.")
    return 0 if number is None else number - 1


def moment_named(spikes: Spikes, text: str) -> Moment:
    """Return the moment that is written RUN:MS, or just MS for a list of one run."""
    if not (found := re.fullmatch(rf"(?:(\d{{1,9}}):)?({_MS})", text, re.ASCII)):
        raise InputError(f"{text!r} names no spike. Write its run and its time in ms, as 2:4380.")
    run = run_number(len(spikes.runs), int(found[1]) if found[1] else None)
    return Moment(run, float(found[2]) / 1e3)


def moment_title(spikes: Spikes, moment: Moment) -> str:
    """Return "4380 ms", with the run if the list has several."""
    return f"{moment.time * 1e3:.10g} ms" + f" of run {moment.run + 1}" * bool(spikes.later_runs)


def row_at(spikes: Spikes, time: float, run: int = 0, within: float = SAME_SPIKE) -> int | None:
    """Return the row of the spike that a mark at `time` of `run` means, if there is one."""
    rows, sfreq = np.flatnonzero(spikes.run == run), spikes.runs[run].sfreq
    apart = np.abs(spikes.samples[rows] / sfreq - time)
    return int(rows[apart.argmin()]) if (apart <= max(within, 0.5 / sfreq)).any() else None


def sample_of(spikes: Spikes, moment: Moment) -> int:
    """Return the sample at a `moment`, or raise an error if its run has none there."""
    run = spikes.runs[moment.run]
    if not run.n_samples:
        raise InputError(
            f"The table does not say how long run {moment.run + 1} is. Read it with its "
            "recordings, by import-spikes, or start a list with mark-spikes and merge the two."
        )
    if not 0 <= (sample := round(moment.time * run.sfreq)) < run.n_samples:
        raise InputError(
            f"The time {moment_title(spikes, moment)} is outside the recording, which runs from 0 "
            f"to {(run.n_samples - 1) / run.sfreq * 1e3:.1f} ms."
        )
    return sample


def with_marks(spikes: Spikes, times: Sequence[float], run: int = 0) -> Spikes:
    """Return the list with a candidate at each of the `times` of `run` that has none yet."""
    for time in times:
        sample = sample_of(spikes, Moment(run, time))
        if row_at(spikes, time, run) is None:
            columns = np.array([sample]), np.array([np.nan]), np.array([CANDIDATE])
            new = Spikes(*columns, spikes.sfreq, spikes.n_samples, run=np.array([run]))
            spikes = Spikes.pooled([spikes, new]).in_order()
    return spikes


def judged(spikes: Spikes, rows: Array | list[int], verdict: int) -> Spikes:
    """Return the list with this `verdict` on the spikes in `rows`."""
    verdicts = spikes.verdicts.copy()
    verdicts[rows] = verdict
    return replace(spikes, verdicts=verdicts)


def peak_near(recording: Recording, time: float) -> float:
    """Where the channels stand out most within 30 ms of `time`: a click is rarely on the peak."""
    sfreq, rows = recording.sfreq, recording.sensors.of_kind(*BRAIN)
    sample = min(max(round(time * sfreq), 0), recording.n_samples - 1)
    if not len(rows):
        return sample / sfreq
    start = max(sample - round(_CONTEXT * sfreq), 0)
    data = recording.read(
        start, min(sample + round(_CONTEXT * sfreq) + 1, recording.n_samples), rows
    )
    data = np.nan_to_num(data - np.median(data, axis=1, keepdims=True))
    usual = np.median(np.abs(data), axis=1, keepdims=True)
    power = ((data / np.where(usual > 0, usual, np.inf)) ** 2).sum(axis=0)
    taper = np.hanning(2 * round(_SMOOTHING * sfreq / 2) + 3)
    power = np.convolve(power, taper)[len(taper) // 2 :][: len(power)]
    near = np.flatnonzero(np.abs(np.arange(len(power)) + start - sample) <= _SNAP * sfreq)
    return (start + int(near[power[near].argmax()]) if power[near].any() else sample) / sfreq


def accepted_above(spikes: Spikes, score: float) -> Spikes:
    """Return the list with each candidate accepted that has at least this `score`."""
    high = (spikes.scores >= score) & (spikes.verdicts == CANDIDATE)
    if high.any():
        warn(f"Candidates scoring {score:g} or more were accepted by that rule alone.")
    return judged(spikes, high, ACCEPTED)


def edited(spikes: Spikes, edits: Sequence[str]) -> Spikes:
    """Return the list after the `edits`, which are made in order and written as `SYNTAX` says.

    A person's work outlasts the detector's: an edit of a spike that is no longer proposed puts it
    back, unless it rejects that spike.
    """
    unproposed, idle = list[str](), list[str]()
    for edit in edits:
        verb, *words = edit.split() or [""]
        is_verdict = verb == "add" or verb in _VERDICTS
        if not (words and (is_verdict or verb in ("type", "seen", "move", "channels"))):
            raise InputError(f"The edit {edit!r} is not understood. Write {SYNTAX}.")
        for word in words if is_verdict else words[:1]:
            run, time = moment = moment_named(spikes, word)
            if row_at(spikes, time, run) is None and verb not in ("reject", "undecide"):
                spikes = with_marks(spikes, [time], run)
                unproposed += [moment_title(spikes, moment)] * (verb == "accept")
            if (row := row_at(spikes, time, run)) is None:
                idle += [moment_title(spikes, moment)] * (verb == "reject")
            elif verb in _VERDICTS:
                spikes = judged(spikes, [row], _VERDICTS[verb])
            elif not is_verdict:
                spikes = _changed(spikes, row, verb, " ".join(words[1:]))
    if unproposed:
        note(f"Accepted although the list had no candidate there: {listing(unproposed)}.")
    if idle:
        note(f"There is no candidate to reject at {listing(idle)}.")
    return spikes


def type_named(text: str) -> str:
    """Return the one of `TYPES` that `text` spells, with dashes, spaces or neither."""
    for each in TYPES:
        if re.sub(r"[\W_]", "", each) == re.sub(r"[\W_]", "", text.lower()):
            return each
    raise InputError(f"{text!r} is no type of spike. Write one of {', '.join(TYPES)}.")


def _changed(spikes: Spikes, row: int, what: str, text: str) -> Spikes:
    if what == "type":
        return _noted(spikes, row, type=type_named(text))
    if what == "channels":
        return _noted(spikes, row, channels=tuple(split_terms(text)))
    if what == "seen":
        if text.lower() not in SEEN_IN:
            raise InputError(f"A spike is seen in meg, eeg or both, not in {text!r}.")
        return _noted(spikes, row, seen=text.lower())
    if not re.fullmatch(_MS, text, re.ASCII):
        raise InputError(f"A spike is moved to a time in ms of its own run, not to {text!r}.")
    moment = Moment(int(spikes.run[row]), float(text) / 1e3)
    if row_at(spikes.pick(np.arange(len(spikes)) != row), moment.time, moment.run) is not None:
        raise InputError(f"Another spike is marked at {moment_title(spikes, moment)} already.")
    samples = spikes.samples.copy()
    samples[row] = sample_of(spikes, moment)
    return _noted(replace(spikes, samples=samples), row, is_pinned=True).in_order()


def _noted(spikes: Spikes, row: int, **changes: Any) -> Spikes:
    notes = list(spikes.notes)
    notes[row] = replace(notes[row], **changes)
    return replace(spikes, notes=tuple(notes))


def merged(lists: Sequence[Spikes]) -> Spikes:
    """Return the spikes of several lists of the same runs, each once.

    The earlier list's entry stands, unless only the later one has a verdict. What a person marked
    or judged is the same spike only within `SAME_SPIKE`.
    """
    spikes, *others = lists
    disputed = 0
    for other in others:
        is_new, is_kept = np.ones(len(other), bool), np.ones(len(spikes), bool)
        for row in range(len(other)):
            run, time = other.moment(row)
            is_proposal = other.verdicts[row] == CANDIDATE and np.isfinite(other.scores[row])
            same = row_at(spikes, time, run, _SAME_EVENT if is_proposal else SAME_SPIKE)
            if same is not None:
                is_new[row] = spikes.verdicts[same] == CANDIDATE != other.verdicts[row]
                is_kept[same] &= not is_new[row]
                disputed += {spikes.verdicts[same], other.verdicts[row]} == {ACCEPTED, REJECTED}
        spikes = Spikes.pooled([spikes.pick(is_kept), other.pick(is_new)]).in_order()
    if disputed:
        warn(
            f"Spikes that one list accepts and another rejects: {disputed}. The verdicts of the "
            "earlier list stand."
        )
    return spikes
