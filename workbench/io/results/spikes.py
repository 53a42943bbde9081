"""Tables of spikes. Onsets are seconds from the first stored sample of their runs."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from workbench.core.cleaning.origin import MARK, run_of, with_runs_of
from workbench.core.clinical.spikes.review import type_named
from workbench.core.data import Array, Recording, Spikes
from workbench.core.data.selection import split_terms
from workbench.core.data.spikes import SEEN_IN, TYPES, VERDICTS, SpikeNote, SpikeRun
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import warn
from workbench.core.record import parts_of
from workbench.io.files.access import reading
from workbench.io.recordings import FileSource
from workbench.io.tables import times
from workbench.io.tables.reading import TextTable, column_key, has_header, read_table
from workbench.io.tables.times import ONSETS
from workbench.io.tables.writing import Unrounded, write_table

_VERDICTS = {word: verdict for verdict, word in VERDICTS.items()}
_NOTES = ("type", "seen_in", "pinned", "fit_channels")
_RECORDING = ("sfreq", "n_samples", "origin", "n_runs")
_NO_FEATURES = {"", "score", "verdict", "sample", "run", *map(column_key, _NOTES + _RECORDING)}
_RUN_NUMBER = re.compile(r"(?:run[\W_]*)?(\d{1,9})(?:[.,]0*)?", re.IGNORECASE | re.ASCII)
_MOST_SAMPLES, _MOST_RUNS = 2**40, 1000


def write_spikes(spikes: Spikes, path: Path) -> None:
    """Write the spikes as a table.

    Each row ends with its recording's rate, length and mark, so that the table stands alone.
    """
    runs, onsets, scores = spikes.runs, spikes.onsets.tolist(), spikes.scores.tolist()
    rows = (
        (
            *(onsets[row], scores[row], VERDICTS[spikes.verdicts[row]], run + 1),
            *(note.type, note.seen, "yes" if note.is_pinned else "", ", ".join(note.channels)),
            *(values[row].item() for values in spikes.features.values()),
            *(Unrounded(runs[run].sfreq), int(runs[run].n_samples), runs[run].origin, len(runs)),
        )
        for row, (run, note) in enumerate(zip(spikes.run.tolist(), spikes.notes, strict=True))
    )
    titles = ["onset", "score", "verdict", "run", *_NOTES, *spikes.features, *_RECORDING]
    write_table(path, titles, rows)


def is_spike_table(path: Path) -> bool:
    return has_header(path, lambda keys: "verdict" in keys and _has_onsets(keys, alone=True))


def _has_onsets(keys: set[str], alone: bool = False) -> bool:
    """A table that stands `alone` must say onset: one of dipoles has a time and a verdict too."""
    return any(key in ONSETS and (key.startswith("onset") or not alone) for key in keys)


def read_spikes(path: Path, recordings: Sequence[Recording] = ()) -> Spikes:
    """Read a table of spikes.

    Without the `recordings` to place them on, the table must give their rates and lengths.
    """
    with reading(path, "a table of spikes"):
        table = read_table(path, _has_onsets, ["onset (in s; or onset_ms)"])
    run = _run_of_each(table, recordings)
    runs = [run_of(each) for each in recordings] or _stated_runs(table, run)
    if recordings and any(_origins(table)):
        run = _among(runs, table, run)
    onsets = times.onsets(table)
    samples = np.round(onsets * np.array([each.sfreq for each in runs])[run])
    counts = np.array([each.n_samples for each in runs])[run]
    if len(outside := np.flatnonzero((samples < 0) | (samples >= counts))):
        raise FileError(
            f"{table.where(outside[0])}: the onset {onsets[outside[0]]:g} is outside the "
            f"recording's {runs[run[outside[0]]].duration:g} s. Give seconds from its first "
            "sample, or name the column onset_ms."
        )
    order = np.lexsort((samples, run))
    if len(twice := order[1:][(np.diff(samples[order]) == 0) & (np.diff(run[order]) == 0)]):
        raise FileError(
            f"{table.where(twice[0])}: the spike at {onsets[twice[0]]:g} s is listed twice. "
            "Keep one."
        )
    scores = table.numbers("score", required=False) if table.find("score") else onsets * np.nan
    spikes = Spikes(samples.astype(np.int64), scores, _verdicts(table), 1, 0, _features(table))
    return spikes.with_runs(runs, run=run, notes=_notes(table)).in_order()


def _cells(table: TextTable, title: str) -> list[str]:
    key = table.find(column_key(title))
    return [each.strip() for each in table.texts(key)] if key else [""] * len(table.rows)


def _origins(table: TextTable) -> list[str]:
    """Another program's column of that name holds something else."""
    return [text if MARK.fullmatch(text) else "" for text in _cells(table, "origin")]


def _run_of_each(table: TextTable, recordings: Sequence[Recording]) -> Array:
    """From 0. A run is given by its place among the `recordings`, or by its file's name."""
    cells = _cells(table, "run")
    if len(set(cells)) == 1 and (len(recordings) == 1 or not (recordings or cells[0])):
        return np.zeros(len(cells), np.int64)
    names = [_file_names(each) for each in recordings]
    found = {}
    for cell in dict.fromkeys(cells):
        name, number = re.split(r"[/\\]", cell)[-1].casefold(), _RUN_NUMBER.fullmatch(cell)
        start = re.compile(re.escape(name) + r"(?:$|[\W_])")
        named = [k for k, own in enumerate(names) if name and any(map(start.match, own))]
        if len(named) == 1 and not name.isdigit():
            found[cell] = named[0]
        elif number and 1 <= int(number[1]) <= (len(recordings) or _MOST_RUNS):
            found[cell] = int(number[1]) - 1
        else:
            many = f"of the {len(recordings)} " * bool(recordings)
            raise FileError(
                f"{table.where(cells.index(cell))}: {cell!r} in the column run names none {many}"
                "recordings. Write each one's number, from 1 in the order in which they are given, "
                "or its file's name."
            )
    return np.array([found[cell] for cell in cells], np.int64)


def _file_names(recording: Recording) -> list[str]:
    sources = (each for each in parts_of(recording) if isinstance(each, FileSource))
    return [each.parts[0].name.casefold() for each in sources]


def _among(runs: Sequence[SpikeRun], table: TextTable, run: Array) -> Array:
    """The table's `run` as places among the `runs`, which its marks recognise in any order."""
    if not (table.find("sfreq") and table.find("nsamples")):
        return run
    rows = np.arange(len(run))
    own = Spikes(rows, rows, rows, 1, 0).with_runs(_stated_runs(table, run), run=run)
    placed = with_runs_of(own, runs)
    return placed.run[np.argsort(placed.samples)]


def _stated_runs(table: TextTable, run: Array) -> list[SpikeRun]:
    if not (table.rows and table.find("sfreq") and table.find("nsamples")):
        lack = "lacks the columns sfreq and n_samples" if table.rows else "lists no spikes"
        raise FileError(f"{table.path} {lack}. Import it into its recording, with import-spikes.")
    # A row that a person added in a spreadsheet has these cells empty.
    rates, counts = (table.numbers(key, required=False) for key in ("sfreq", "nsamples"))
    stated = table.numbers("nruns", required=False) if table.find("nruns") else run
    runs = [SpikeRun(1.0, 0)] * int(
        max(run.max() + 1, min(np.nan_to_num(stated).max(), _MOST_RUNS))
    )
    for number in np.unique(run).tolist():
        rows = np.flatnonzero((run == number) & np.isfinite(rates + counts))
        rate, count = rates[rows], counts[rows]
        wrong = ~np.isclose(rate, rate[:1]) | (count != count[:1]) | (count % 1 > 0) | (count < 1)
        wrong |= (rate < 1e-3) | (rate > 1e9) | (count > _MOST_SAMPLES)
        if wrong.any() or not len(rows):
            row = rows[wrong.argmax()] if len(rows) else (run == number).argmax()
            raise FileError(
                f"{table.where(int(row))}: sfreq and n_samples must be those of one recording in "
                "every row of a run. Correct them, or use import-spikes."
            )
        origin = next(filter(None, map(_origins(table).__getitem__, rows)), "")
        runs[number] = SpikeRun(float(rate[0]), int(count[0]), origin)
    return runs


def _notes(table: TextTable) -> tuple[SpikeNote, ...]:
    types, seen, pinned, channels = (_cells(table, title) for title in _NOTES)
    try:
        types = [type_named(each or TYPES[0]) for each in types]
    except InputError as error:  # Other programs number their types.
        warn(f"{table.path.name}: {error} That column was left out.")
        types = [TYPES[0]] * len(types)
    for row in (row for row, each in enumerate(seen) if each.lower() not in ("", *SEEN_IN)):
        raise FileError(f"{table.where(row)}: seen_in is meg, eeg or both, not {seen[row]!r}.")
    return tuple(
        SpikeNote(kind, where.lower(), pin.lower() in ("yes", "true", "1"), tuple(split_terms(own)))
        for kind, where, pin, own in zip(types, seen, pinned, channels, strict=True)
    )


def _verdicts(table: TextTable) -> Array:
    words = table.texts("verdict") if table.find("verdict") else [""] * len(table.rows)
    verdicts = np.zeros(len(words), np.int64)
    for row, word in enumerate(words):
        if (key := word.strip().lower() or "candidate") not in _VERDICTS:
            raise FileError(
                f"{table.where(row)}: {word!r} is no verdict. Write candidate, accepted or "
                "rejected."
            )
        verdicts[row] = _VERDICTS[key]
    return verdicts


def _features(table: TextTable) -> dict[str, Array]:
    """The further columns that hold numbers."""
    features = {}
    for key in table.keys:
        if key not in _NO_FEATURES and key != table.find(*ONSETS):
            try:
                values = table.numbers(key, required=False)
            except FileError as error:
                warn(f"{error} That column was left out.")
                continue
            if np.isfinite(values).any():
                features[table.title(key)] = values
    return features


WRITERS = {".tsv": write_spikes, ".csv": write_spikes}
