"""Trials that mne cut from a measured recording, with metadata, a bad channel and dropped ones."""

import mne
import numpy as np
import pandas as pd

EVENT_IDS = {"tone/left": 1, "tone/höger": 2, "unused": 9}


def measured_raw(data):
    raw = mne.io.read_raw_fif(data / "vectorview/sample_audvis_raw.fif", verbose="error")
    raw.pick([*raw.ch_names[:36], "STI 014", "EOG 061"]).load_data(verbose="error")
    raw.info["bads"] = [raw.ch_names[4]]
    raw.info.normalize_proj()
    return raw


def measured_trials(data):
    raw = measured_raw(data)
    events = np.c_[raw.first_samp + 50 * np.arange(1, 11), np.zeros(10, int), [1, 2] * 5]
    events[6, 2] = 5
    metadata = pd.DataFrame(
        {
            "side": ["left", "=right"] * 5,
            "reaction time": [0.3, 0.5, np.nan, 0.25, 0.7, 0.41, 0.2, 0.6, 0.35, 0.9],
            "correct": [True, True, False, True, True] * 2,
            "block": [1] * 5 + [2] * 5,
        }
    )
    epochs = mne.Epochs(
        raw,
        events,
        EVENT_IDS,
        -0.05,
        0.1,
        (-0.05, -0.02),
        proj=False,
        preload=True,
        metadata=metadata,
        on_missing="ignore",
        verbose="error",
    )
    return epochs.drop([3], verbose="error")
