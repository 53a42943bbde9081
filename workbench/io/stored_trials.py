"""Files of trials, which open as recordings with a seam after each trial."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Annotation, Recording
from workbench.core.data.recording import SEAM, ArraySource
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.fif.links import parts_of_trials
from workbench.io.fif.outline import outline
from workbench.io.fif.sensors import sensors_from_info
from workbench.io.fif.text import from_fif

_NOTE = "workbench_trials"


def read_fif(path: Path) -> Recording:
    """Read the trials of mne's -epo.fif, with its split parts."""
    import mne

    parts_of_trials(path)
    epochs = mne.read_epochs(path, proj=False, verbose="error")
    return recording_of_trials(epochs, path, outline(path).bads)


def recording_of_trials(epochs: Any, path: Path, bads: Iterable[str] = ()) -> Recording:
    """Return the trials that mne read from `path`, end to end.

    `bads` are as in `sensors_from_info`.
    """
    data = epochs.get_data(copy=False, verbose="error")
    if not len(data):
        raise FileError(f"{path} is a file of trials, but all of them were dropped.")
    if np.iscomplexobj(data):
        raise FileError(f"{path} holds complex numbers. Give the trials as they were measured.")
    sensors, sfreq = sensors_from_info(epochs.info, bads), float(epochs.info["sfreq"])
    if sensors.needs_sss:
        warn("Recorded with internal active shielding (MaxShield): run SSS before localising.")
    trials = StoredTrials(
        round(epochs.times[0] * sfreq),
        data.shape[2],
        np.array(epochs.events[:, 2], np.int64),
        {str(code): from_fif(name) for name, code in epochs.event_id.items() if name != str(code)},
    )
    samples = np.concatenate(data, axis=1)
    starts = range(trials.length, samples.shape[1], trials.length)
    marks = [Annotation(at / sfreq, 0.0, SEAM) for at in starts]
    # These show the conditions in Browse, and keep them in a copy that is saved as a recording.
    for at, code in zip(trials.onsets.tolist(), trials.codes.tolist(), strict=True):
        mark = Annotation(at / sfreq, 0.0, trials.name_of(code))
        if 0 <= -trials.first < trials.length and not mark.is_bad:
            marks.append(mark)
    ordered = tuple(sorted(marks, key=lambda mark: mark.onset))
    source = ArraySource(samples)
    return Recording(sensors, sfreq, samples.shape[1], source, annotations=ordered, trials=trials)


def note_trials(annotations: Any, recording: Recording) -> None:
    """Keep the recording's trials among the extras of mne's `annotations`: FIF has no place."""
    note = vars(recording.trials) | {"extent": [recording.n_samples, recording.sfreq]}
    if not len(annotations):
        annotations.append(0, 0, SEAM)
    annotations.extras[0][_NOTE] = json.dumps(note, default=np.ndarray.tolist)


def noted_trials(annotations: Any, n_samples: int, sfreq: float) -> StoredTrials | None:
    """Return what `note_trials` kept, unless the recording has been cut or resampled since."""
    for note in (json.loads(each[_NOTE]) for each in annotations.extras if _NOTE in each):
        if np.allclose(note.pop("extent"), [n_samples, sfreq], rtol=0, atol=0.01):
            arrays = {
                name: np.array(each, int) for name, each in note.items() if type(each) is list
            }
            return StoredTrials(**note | arrays)
    return None
