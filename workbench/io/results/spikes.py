"""Tables of spikes. Onsets are seconds from the first stored sample."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from workbench.core.cleaning.origin import MARK, check_origin
from workbench.core.data import Array, Recording, Spikes
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.files.access import reading
from workbench.io.tables import times
from workbench.io.tables.reading import TextTable, has_header, read_table
from workbench.io.tables.times import ONSETS
from workbench.io.tables.writing import write_table

_VERDICTS = {"candidate": CANDIDATE, "accepted": ACCEPTED, "rejected": REJECTED}
_RECORDING = ("sfreq", "n_samples", "origin")
_NO_FEATURES = {"", "score", "verdict", "sample", "sfreq", "nsamples", "origin"}
_MOST_SAMPLES = 2**40


def write_spikes(spikes: Spikes, path: Path) -> None:
    """Write the spikes as a table.

    Each row ends with the recording's rate, length and mark, so that the table stands alone.
    """
    words = {verdict: word for word, verdict in _VERDICTS.items()}
    columns = [
        spikes.onsets.tolist(),
        spikes.scores.tolist(),
        [words[verdict] for verdict in spikes.verdicts.tolist()],
        *(values.tolist() for values in spikes.features.values()),
    ]
    recording = repr(float(spikes.sfreq)), int(spikes.n_samples), spikes.origin
    rows = ((*row, *recording) for row in zip(*columns, strict=True))
    write_table(path, ["onset", "score", "verdict", *spikes.features, *_RECORDING], rows)


def is_spike_table(path: Path) -> bool:
    return has_header(path, lambda keys: "verdict" in keys and _has_onsets(keys, alone=True))


def _has_onsets(keys: set[str], alone: bool = False) -> bool:
    """A table that stands `alone` must say onset: one of dipoles has a time and a verdict too."""
    return any(key in ONSETS and (key.startswith("onset") or not alone) for key in keys)


def read_spikes(path: Path, recording: Recording | None = None) -> Spikes:
    """Read a table of spikes.

    Without a `recording` to place them on, the table must give its rate and length.
    """
    with reading(path, "a table of spikes"):
        table = read_table(path, _has_onsets, ["onset (in s; or onset_ms)"])
    sfreq, count = (recording.sfreq, recording.n_samples) if recording else _time_base(table)
    onsets = times.onsets(table)
    samples = np.round(onsets * sfreq)
    if len(outside := np.flatnonzero((samples < 0) | (samples >= count))):
        raise FileError(
            f"{table.where(outside[0])}: the onset {onsets[outside[0]]:g} is outside the "
            f"recording's {count / sfreq:g} s. Give seconds from its first sample, or name the "
            "column onset_ms."
        )
    order = np.argsort(samples, kind="stable")
    if len(twice := order[1:][np.diff(samples[order]) == 0]):
        raise FileError(
            f"{table.where(twice[0])}: the spike at {onsets[twice[0]]:g} s is listed twice. "
            "Keep one."
        )
    scores = table.numbers("score", required=False) if table.find("score") else onsets * np.nan
    features = {title: values[order] for title, values in _features(table).items()}
    verdicts = _verdicts(table)[order]
    samples, origin = samples[order].astype(np.int64), _origin(table)
    spikes = Spikes(samples, scores[order], verdicts, sfreq, count, features, origin)
    if recording:
        check_origin(spikes, recording)
    return replace(spikes, origin="") if recording else spikes


def _origin(table: TextTable) -> str:
    """Another program's column of that name holds something else."""
    texts = table.texts("origin") if table.find("origin") else []
    return next((text for text in map(str.strip, texts) if MARK.fullmatch(text)), "")


def _time_base(table: TextTable) -> tuple[float, int]:
    if not (table.rows and table.find("sfreq") and table.find("nsamples")):
        lack = "lacks the columns sfreq and n_samples" if table.rows else "lists no spikes"
        raise FileError(f"{table.path} {lack}. Import it into its recording, with import-spikes.")
    rates, counts = table.numbers("sfreq"), table.numbers("nsamples")
    wrong = ~np.isclose(rates, rates[0]) | (counts != counts[0]) | (rates <= 0) | (counts % 1 > 0)
    wrong |= (rates < 1e-3) | (rates > 1e9)
    if (wrong := wrong | (counts < 1) | (counts > _MOST_SAMPLES)).any():
        raise FileError(
            f"{table.where(int(wrong.argmax()))}: sfreq and n_samples must be those of one "
            "recording in every row. Correct them, or use import-spikes."
        )
    return float(rates[0]), int(counts[0])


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
