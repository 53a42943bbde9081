"""The source montage. `python -m tests.truth second_opinion` tries it in real heads."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import oracle
from tests.support.spikes import Focus, simulated_spikes
from workbench import api
from workbench.core.data import ArraySource

SPHERE = tuple(1e3 * np.array(oracle.ORIGIN))
FOCI = {
    "L central": Focus((-0.04, 0.01, 0.085), (0, 1, 0)),
    "R temp": Focus((0.055, 0.015, 0.035), (0, 0, 1)),
    "R temp ": Focus((0.055, 0.015, 0.035), (0, 1, 0)),
}


@pytest.fixture(scope="module")
def simulated():
    foci = tuple(FOCI.values())
    return simulated_spikes(8, 3, foci, 15, sfreq=200.0, together=False, jumps=0, eyes=0, heart=0)


@pytest.fixture(scope="module")
def montage(simulated):
    return api.source_montage(simulated.recording, sphere=SPHERE)


def test_a_spike_is_largest_in_its_region_whichever_way_it_points(simulated, montage):
    sizes = np.abs(montage.read()[:, np.rint(simulated.peaks * 200).astype(int)])
    largest = montage.sensors.names_of(sizes.argmax(axis=0))
    assert all(map(str.startswith, largest, FOCI)), largest
    shares = sizes.max(axis=0) / np.linalg.norm(simulated.moments, axis=1)
    assert (shares > 0.4).all() and (shares < 1.5).all(), shares


def test_the_samples_are_the_same_however_they_are_cut(montage):
    whole = montage.read()
    cuts = [0, *np.sort(np.random.default_rng(0).choice(1599, 6, False)) + 1, 1600]
    pieces = np.hstack([montage.read(*cuts[k : k + 2]) for k in range(7)])
    np.testing.assert_allclose(pieces, whole, atol=1e-15)
    np.testing.assert_allclose(montage.read(50, 900, [20, 3]), whole[[20, 3], 50:900], atol=1e-15)


def test_offsets_and_a_skip_change_nothing_far_from_it(simulated, montage):
    samples = simulated.raw.get_data()
    samples += 1e3 * samples.std(axis=1, keepdims=True)
    samples[:, :40] = np.nan
    spoilt = replace(simulated.recording, source=ArraySource(samples))
    traces = api.source_montage(spoilt, sphere=SPHERE).read()
    assert np.isnan(traces[:, :40]).all() and np.isfinite(traces[:, 40:]).all()
    np.testing.assert_allclose(traces[:, 500:], montage.read()[:, 500:], atol=1e-12)


def test_a_file_holds_the_currents(montage, tmp_path):
    api.write(montage, path := tmp_path / "regions_raw.fif")
    raw = mne.io.read_raw_fif(path, verbose="error")
    assert raw.ch_names == list(montage.sensors.names) and set(raw.get_channel_types()) == {
        "dipole"
    }
    np.testing.assert_allclose(raw.get_data(), montage.read(), atol=1e-13)
    assert set(api.read(path).sensors.kinds) == {"source"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
def test_a_patients_left_temporal_spikes_in_eeg(data):
    recording = api.read(data / "epilepsy/temporal_spikes_raw.fif")
    montage = api.source_montage(recording)
    marks = [each.onset for each in recording.annotations if "boundary" not in each.label]
    at = np.rint(np.array(marks) * recording.sfreq).astype(int)
    largest = montage.sensors.names_of(np.abs(montage.read()[:, at]).argmax(axis=0))
    assert len(largest) == 5 and all(name.startswith("L temp") for name in largest), largest
