"""Files of trials, which open as recordings with a seam after each trial."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Epochs, Recording, Table
from workbench.core.data.epochs import stored_epochs
from workbench.core.data.recording import SEAM, ArraySource, marks_of_trials
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.errors import FileError, InputError
from workbench.core.feedback import note, warn
from workbench.core.signal.averaging.rejection import ANNOTATED
from workbench.io.fif.links import parts_of_trials
from workbench.io.fif.outline import outline
from workbench.io.fif.sensors import info_from_sensors, sensors_from_info
from workbench.io.fif.text import from_fif, to_fif

_NOTE = "workbench_trials"
_ARRAYS = ("codes", "places", "noise_places", "samples", "codes_before", "selection")


def read_fif(path: Path) -> Recording:
    """Read the trials of mne's -epo.fif, with its split parts."""
    import mne

    parts_of_trials(path)
    epochs = mne.read_epochs(path, proj=False, verbose="error")
    return recording_of_trials(epochs, path, outline(path).bads)


def recording_of_trials(epochs: Any, name: Path | str, bads: Iterable[str] = ()) -> Recording:
    """Return a copy of the trials in mne's `epochs`, end to end. Messages call them `name`.

    `bads` are as in `sensors_from_info`.
    """
    if not epochs.preload:  # Reading drops the bad ones, which must not change the caller's.
        epochs = epochs.copy().load_data()
    if not len(epochs):
        raise FileError(f"{name} is a file of trials, but all of them were dropped.")
    data = epochs.get_data(copy=False, verbose="error")
    if np.iscomplexobj(data):
        raise FileError(f"{name} holds complex numbers. Give the trials as they were measured.")
    sensors, sfreq = sensors_from_info(epochs.info, bads), float(epochs.info["sfreq"])
    if sensors.needs_sss:
        warn("Recorded with internal active shielding (MaxShield): run SSS before localising.")
    events, baseline = np.array(epochs.events, np.int64), epochs.baseline
    trials = StoredTrials(
        round(epochs.times[0] * sfreq),
        data.shape[2],
        events[:, 2].copy(),
        {str(code): from_fif(key) for key, code in epochs.event_id.items() if key != str(code)},
        metadata=_table_of(epochs.metadata),
        baseline=baseline and (float(baseline[0]), float(baseline[1])),
        samples=events[:, 0].copy(),
        event_rate=float(np.ravel(epochs._raw_sfreq)[0]),
        codes_before=events[:, 1].copy(),
        drop_log=tuple(tuple(map(str, causes)) for causes in epochs.drop_log),
        selection=np.array(epochs.selection, np.int64),
    )
    samples, marks = np.concatenate(data, axis=1), marks_of_trials(trials, sfreq)
    source = ArraySource(samples)
    return Recording(sensors, sfreq, samples.shape[1], source, annotations=marks, trials=trials)


def _table_of(metadata: Any) -> Table | None:
    """mne gives a data frame where pandas is installed, and else a mapping for each trial."""
    if metadata is None:
        return None
    if isinstance(metadata, list):
        rows = [{k: v for k, v in row.items() if k != "index"} for row in metadata]
    else:
        rows = metadata.astype(object).where(metadata.notna(), None).to_dict("records")
    titles = list(dict.fromkeys(title for row in rows for title in row))
    cells = tuple(tuple(_cell(row.get(title)) for title in titles) for row in rows)
    return Table(tuple(map(str, titles)), cells) if titles else None


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, bool | int | str) else str(value)


def _metadata_of(table: Table | None) -> Any:
    if table is None:
        return None
    rows = [dict(zip(table.titles, row, strict=True)) for row in table.rows]
    return import_module("pandas").DataFrame.from_records(rows) if find_spec("pandas") else rows


def _described(epochs: Epochs) -> StoredTrials:
    """The accepted trials of an average, with the causes for which the others went."""
    kept, recording = epochs.accepted, epochs.recording
    if (stored := recording.trials) and stored.are_at(epochs.onsets):
        own = stored.pick(np.searchsorted(stored.onsets, epochs.onsets))
        return replace(
            own.pick(kept, "USER"), first=epochs.first, baseline=epochs.baseline or own.baseline
        )
    return StoredTrials(
        epochs.first,
        epochs.length,
        np.ones(len(kept), np.int64),
        baseline=epochs.baseline,
        samples=epochs.onsets[kept] + recording.file_offset,
        drop_log=tuple(
            () if number in kept else epochs.rejected.get(str(number), ("NO_DATA",))
            for number in range(len(epochs))
        ),
        selection=kept,
    )


def trials_to_mne(given: Recording | Epochs) -> Any:
    """Return a recording's stored trials, or an average's accepted ones, as `mne.EpochsArray`.

    They are filtered and projected. A stored trial that touches a bad span is dropped.
    """
    import mne

    if isinstance(given, Epochs):
        epochs, kept, trials = given, given.accepted, _described(given)
    else:
        epochs = stored_epochs(given)
        kept = np.flatnonzero(given.clear_of_bad_spans(epochs.onsets + epochs.first, epochs.length))
        assert given.trials
        trials = given.trials.pick(kept, ANNOTATED)
    recording = epochs.recording
    if not len(kept):
        raise InputError("Every trial is rejected or touches a bad span, so none is left.")
    if recording.averaged > 1:
        raise InputError("These are averages, not single trials. Run average, and keep its result.")
    events = np.zeros((len(kept), 3), np.int64)
    events[:, 0] = np.arange(len(kept)) * trials.length + max(-trials.first, 0)
    for column, values in enumerate((trials.samples, trials.codes_before, trials.codes)):
        events[:, column] = events[:, column] if values is None else values
    result = mne.EpochsArray(
        epochs.read(kept),
        info_from_sensors(recording.sensors.after_projection(), recording.sfreq),
        events,
        epochs.start,
        _event_ids(trials),
        proj=False,
        on_missing="ignore",
        metadata=_metadata_of(trials.metadata),
        selection=trials.selection,
        drop_log=trials.drop_log or None,
        raw_sfreq=trials.event_rate,
        verbose="error",
    )
    result.baseline = trials.baseline  # It is gone from the samples already.
    return result


def _event_ids(trials: StoredTrials) -> dict[str, int]:
    """mne has one code for each name, so codes that share one become its tags."""
    codes = dict.fromkeys([*map(int, trials.names), *np.unique(trials.codes).tolist()])
    names = [trials.name_of(code) for code in codes]
    pairs = zip(names, codes, strict=True)
    return {name if names.count(name) == 1 else f"{name}/{code}": code for name, code in pairs}


def write_trials(recording: Recording, path: Path) -> None:
    """Write stored trials as mne's -epo.fif, in single precision; mne splits the file at 2 GB."""
    if not recording.trials:
        raise InputError(
            f"The name {path.name!r} says that the file holds trials, but it would hold a "
            "recording. Give a name that ends in _raw.fif, or cut trials first, with cut-trials."
        )
    if recording.sensors.needs_sss:
        raise InputError(
            "A file of trials cannot say that they were recorded with internal active shielding "
            "(MaxShield). Run SSS before cutting them."
        )
    names = recording.trials.names
    if any(";" in name for name in names.values()):
        note("The file parts its conditions by semicolons, so those in names became commas.")
    names = {code: to_fif(name.replace(";", ",")) for code, name in names.items()}
    named = replace(recording, trials=replace(recording.trials, names=names))
    trials_to_mne(named).save(path, verbose="error")


def note_trials(annotations: Any, recording: Recording) -> None:
    """Keep the recording's trials among the extras of mne's `annotations`: FIF has no place."""
    assert recording.trials
    table = recording.trials.metadata
    note = vars(recording.trials) | {
        "extent": [recording.n_samples, recording.sfreq],
        "metadata": None if table is None else [table.titles, table.rows],
    }
    if not len(annotations):
        annotations.append(0, 0, SEAM)
    annotations.extras[0][_NOTE] = json.dumps(note, default=np.ndarray.tolist)


def noted_trials(annotations: Any, n_samples: int, sfreq: float) -> StoredTrials | None:
    """Return what `note_trials` kept, unless the recording has been cut or resampled since."""
    for kept in (json.loads(each[_NOTE]) for each in annotations.extras if _NOTE in each):
        if np.allclose(kept.pop("extent"), [n_samples, sfreq], rtol=0, atol=0.01):
            given = {name: _frozen(each) for name, each in kept.items() if each is not None}
            given |= {name: np.array(given[name], int) for name in given.keys() & _ARRAYS}
            if "metadata" in given:
                given["metadata"] = Table(*given["metadata"])
            return StoredTrials(**given)
    return None


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
