"""Measured objects of mne. Tests copy those that they change."""

import mne
import pytest


@pytest.fixture(autouse=True)
def _quiet(quiet_mne):
    pass


@pytest.fixture(scope="session")
def raw_file(data):
    return data / "vectorview/sample_audvis_raw.fif"


@pytest.fixture(scope="session")
def small_raw(raw_file):
    """18 MEG channels, 6 electrodes and a trigger, with projections that are not active."""
    raw = mne.io.read_raw_fif(raw_file, verbose="error")
    raw.pick([*raw.ch_names[:18], *raw.ch_names[315:321], "STI 014"])
    raw.info["bads"] = [raw.ch_names[4]]
    with raw.info._unlock():
        for each in raw.info["projs"]:
            each["active"] = False
    return raw


@pytest.fixture(scope="session")
def evokeds(data):
    return mne.read_evokeds(data / "vectorview/test-ave.fif.gz", verbose="error")
