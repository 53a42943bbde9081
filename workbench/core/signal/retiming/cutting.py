"""Trials taken out of a recording, or out of stored trials, to be kept as data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from workbench.core.data import Array, Epochs, Events, Recording, Table
from workbench.core.data.stored_trials import IGNORED, StoredTrials
from workbench.core.errors import InputError
from workbench.core.signal.retiming.splicing import as_trials


def kept_as_trials(
    recording: Recording, conditions: dict[str, Epochs], events: Events, metadata: Table | None
) -> Recording:
    """Return the accepted trials of the named `conditions`, in time order, less their baseline.

    The conditions have one window, and were found among the `events`. `metadata` has a row for
    each of those, or for each that the conditions ask for.
    """
    model, stored = next(iter(conditions.values())), recording.trials
    if stored and not all(stored.are_at(each.onsets) for each in conditions.values()):
        stored = None
    samples = stored.onsets if stored else events.samples
    old_codes = stored.codes if stored else events.codes
    codes = np.zeros(len(samples), np.int64)
    log: list[tuple[str, ...]] = [(IGNORED,)] * len(samples)
    owners: dict[int, str] = {}
    places = {name: np.searchsorted(samples, each.onsets) for name, each in conditions.items()}
    new_codes = _codes_of({name: old_codes[at] for name, at in places.items()})
    for name, epochs in conditions.items():
        for number, place in enumerate(places[name].tolist()):
            if owners.setdefault(place, name) != name:
                raise InputError(
                    f"Some trials are both {owners[place]!r} and {name!r}, but a stored trial has "
                    "one condition. Cut them once, and choose among them later."
                )
            codes[place], log[place] = new_codes[name], epochs.rejected.get(str(number), ())
    kept = np.flatnonzero([not causes for causes in log])
    if not len(kept):
        raise InputError("No trial fits these conditions.")
    if stored:
        own = np.arange(len(stored)) if stored.selection is None else stored.selection
        whole = list(stored.drop_log) or [()] * len(stored)
        for place, causes in zip(own.tolist(), log, strict=True):
            whole[place] = causes
        trials = replace(stored.pick(kept), drop_log=tuple(whole), selection=own[kept])
    else:
        in_file = samples[kept] + recording.file_offset
        trials = StoredTrials(
            0, 0, codes[kept], samples=in_file, drop_log=tuple(log), selection=kept
        )
    if metadata is not None:
        added = _rows_for(metadata, len(samples), np.array(sorted(owners)), kept)
        trials = replace(trials, metadata=_beside(trials.metadata, added))
    trials = replace(
        trials,
        first=model.first,
        length=model.length,
        codes=codes[kept],
        names={str(code): name for name, code in new_codes.items() if name != str(code)},
        baseline=model.baseline or (trials.baseline if model.length == trials.length else None),
    )
    return as_trials(recording, samples[kept], trials, model.baseline_samples)


def described(trials: StoredTrials, metadata: Table) -> StoredTrials:
    """Return the trials with the further columns of `metadata`, which has a row for each."""
    every = np.arange(len(trials))
    added = _rows_for(metadata, len(trials), every, every)
    return replace(trials, metadata=_beside(trials.metadata, added))


def _codes_of(conditions: dict[str, Array]) -> dict[str, int]:
    """A condition keeps the least code of its events, unless another has taken that."""
    taken = {code for codes in conditions.values() for code in codes.tolist()}
    unused, found = (code for code in count(max(taken, default=0) + 1)), dict[str, int]()
    for name, codes in conditions.items():
        is_own = len(codes) and int(codes.min()) not in found.values()
        found[name] = int(codes.min()) if is_own else next(unused)
    return found


def _rows_for(table: Table, total: int, asked: Array, kept: Array) -> Table:
    if len(table) not in (total, len(asked)):
        fewer = f", or for each of the {len(asked)} in these conditions" * (len(asked) != total)
        raise InputError(
            f"The metadata have {len(table)} rows. Give one for each of the {total} events{fewer}, "
            "in time order."
        )
    rows: Sequence[int] = (kept if len(table) == total else np.searchsorted(asked, kept)).tolist()
    return Table(table.titles, tuple(table.rows[row] for row in rows))


def _beside(old: Table | None, new: Table) -> Table:
    """A new column replaces an old one of its title."""
    columns = {title: each[title] for each in (old, new) if each for title in each.titles}
    return Table(tuple(columns), tuple(zip(*columns.values(), strict=True)))


def listed(recording: Recording) -> Table:
    """Return a row for each stored trial: its number, condition, code and metadata."""
    trials = recording.trials
    assert trials
    codes = trials.codes.tolist()
    columns = {
        "trial": list(range(1, len(trials) + 1)),
        "condition": list(map(trials.name_of, codes)),
        "code": codes,
    }
    for title in trials.metadata.titles if trials.metadata else ():
        assert trials.metadata
        cells = trials.metadata[title]
        blank = "" if any(isinstance(cell, str) for cell in cells) else np.nan
        cells = [blank if cell is None else cell for cell in cells]
        columns[f"{title} (metadata)" if title in columns else title] = cells
    return Table(tuple(columns), tuple(zip(*columns.values(), strict=True)))
