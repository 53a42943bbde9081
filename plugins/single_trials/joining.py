"""A behaviour table, joined to the trials row by row."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np

from workbench import api
from workbench.api import Array

from .records import SingleTrials

_OUTCOMES = ("hit", "correct", "detected", "seen", "outcome", "accuracy")
_LEVELS = ("level", "stimuluslevel", "noiselevel", "intensity", "contrast")
_OTHER_TITLES = ("trial", "onset", "rt", "reactiontime", "responsetime", "response")
_ONSETS = {"onset": 1.0, "onsets": 1.0, "onsetms": 1e-3}
_HITS = {"1", "true", "yes", "y", "hit", "correct", "seen", "detected"}
_MISSES = {"0", "false", "no", "n", "miss", "incorrect", "wrong", "unseen", "undetected"}
_UNKNOWN = {"", "n/a", "na", "nan", "#n/a", "-"}
# The stimulus computer's clock may drift this much from one trial to the next (s).
_SAME_INTERVAL = 0.1


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def _word(cell: str) -> str:
    """The form in which cells are compared: `1,0` is `1`, and `Yes ` is `yes`."""
    word = cell.strip().casefold()
    with suppress(ValueError):
        return f"{float(word.replace(',', '.').replace(chr(0x2212), '-')) + 0.0:.12g}"
    return word


def _read(path: Path, named: Sequence[str]) -> api.TextTable:
    known = {*map(_key, named), *_OUTCOMES, *_LEVELS, *_OTHER_TITLES}
    expected = ["a name such as trial, hit or level, or one given as outcome or level"]
    try:
        # Split by the wrong separator, the titles are one cell, which is not a known name.
        return api.read_table(
            path, lambda keys: bool(keys & known) and not any(map(str.isdigit, keys)), expected
        )
    except OSError as error:
        raise api.FileError(f"{path} cannot be read: {error.strerror}. Check the name.") from error


def _column(table: api.TextTable, name: str | None, usual: Sequence[str] = ()) -> str | None:
    if name is None:
        return table.find(*usual)
    if not _key(name) or _key(name) not in table.keys:
        titles = ", ".join(repr(table.title(key)) for key in table.keys if key)
        raise api.InputError(f"{table.path} has no column {name!r}. Choose from {titles}.")
    return _key(name)


def _narrowed(table: api.TextTable, term: str) -> api.TextTable:
    name, equals, values = term.partition("=")
    if not equals:
        raise api.InputError(f"where takes COLUMN=VALUE, such as block=2, not {term!r}.")
    wanted, cells = set(map(_word, values.split(","))), table.texts(_column(table, name) or "")
    kept = [row for row, cell in enumerate(cells) if _word(cell) in wanted]
    return replace(table, rows=[table.rows[k] for k in kept], lines=[table.lines[k] for k in kept])


def _hits(table: api.TextTable, key: str, hit: Sequence[str]) -> Array:
    words, yes = list(map(_word, table.texts(key))), set(map(_word, hit)) or _HITS
    if absent := [each for each in hit if _word(each) not in words]:
        present = ", ".join(map(repr, sorted(set(words))[:8]))
        raise api.InputError(f"No row has {absent[0]!r} under {table.title(key)!r}: {present}.")
    for row, word in enumerate(() if hit else words):
        if word not in _HITS | _MISSES | _UNKNOWN:
            raise api.FileError(
                f"{table.where(row)}: is {word!r} under {table.title(key)!r} a hit or a miss? "
                "Give the values that mean a hit as hit."
            )
    return np.array([1.0 if w in yes else np.nan if w in _UNKNOWN else 0.0 for w in words])


def _cells(table: api.TextTable, key: str) -> Array:
    """Numbers, or else texts; with a warning if most of those look like numbers."""
    try:
        return table.numbers(key, required=False)
    except api.FileError as error:
        texts = [cell.strip() for cell in table.texts(key)]
        if (
            sum(bool(re.fullmatch(r"[-+\u2212]?\d[\d.,]*", text)) for text in texts)
            > len(texts) / 2
        ):
            api.warn(f"{error} That column was kept as text.")
    return np.array(texts, str)


def _check_order(table: api.TextTable, trials: SingleTrials) -> None:
    """The right number of rows may still be another run's, or have been sorted."""
    if key := table.find(*_ONSETS):
        onsets = _cells(table, key)[trials.numbers - 1]
        if onsets.dtype.kind == "f":
            gaps = np.diff(onsets) * _ONSETS[key], np.diff(trials.onsets)
            if len(off := np.flatnonzero(np.abs(gaps[0] - gaps[1]) > _SAME_INTERVAL)):
                api.warn(
                    f"{table.where(trials.numbers[off[0] + 1] - 1)}: the onset is "
                    f"{gaps[0][off[0]]:.2f} s after the last, but in the recording "
                    f"{gaps[1][off[0]]:.2f} s. Check that the table is this run's, and in order."
                )
    if "trial" in table.keys and (numbers := _cells(table, "trial")).dtype.kind == "f":
        # Each block may count from the start again.
        again = len(np.unique(numbers)) < len(numbers)
        if not again and len(back := np.flatnonzero(np.diff(numbers) < 0)):
            raise api.FileError(
                f"{table.where(back[0] + 1)}: trial {numbers[back[0] + 1]:g} follows trial "
                f"{numbers[back[0]]:g}. Sort the table in the order of presentation."
            )


@api.step("Join behaviour to trials", menu="Plugins", label=lambda trials: trials.title)
def join_behaviour(
    trials: SingleTrials,
    table: Annotated[
        Path, api.Param("CSV or TSV, with a row for each trial in order, rejected ones included.")
    ],
    outcome: Annotated[
        str | None,
        api.Param(
            "The column that tells hits from misses.", blank="by its title", label="Outcome column"
        ),
    ] = None,
    hit: Annotated[
        Sequence[str],
        api.Param(
            "The outcomes that are hits; the others are misses.", blank="1, yes, hit…", label="Hits"
        ),
    ] = (),
    level: Annotated[
        str | None,
        api.Param(
            "The column with the stimulus level.", blank="by its title", label="Level column"
        ),
    ] = None,
    where: Annotated[
        Sequence[str],
        api.Param(
            "Use only the rows with COLUMN=VALUE, such as block=2.", blank="all rows", label="Rows"
        ),
    ] = (),
) -> SingleTrials:
    """Give each trial its row of a behaviour table, to sort and compare the trials by.

    Returns the same trials with the table's columns.
    """
    found = _read(table, [name for name in (outcome, level) if name])
    for term in where:
        found = _narrowed(found, term)
    if len(found.rows) != trials.presented:
        lost = trials.presented - len(trials)
        raise api.InputError(
            f"{table} has {len(found.rows)} rows{' that match' if where else ''}, but there are "
            f"{trials.presented} trials{f', counting {lost} rejected' if lost else ''}. "
            "Give one row for each trial, or choose the rows with where."
        )
    _check_order(found, trials)
    outcomes, levels = _column(found, outcome, _OUTCOMES), _column(found, level, _LEVELS)
    if hit and not outcomes:
        raise api.InputError("hit needs the column that it is found in. Give outcome.")
    rows = trials.numbers - 1
    columns = {
        found.title(key): (found.numbers(key, False) if key == levels else _cells(found, key))[rows]
        for key in found.keys
        if key
    }
    return replace(
        trials,
        title=trials.title.removesuffix(", with behaviour") + ", with behaviour",
        columns=trials.columns | columns,
        hits=_hits(found, outcomes, hit)[rows] if outcomes else trials.hits,
        level=found.title(levels) if levels else trials.level,
    )
