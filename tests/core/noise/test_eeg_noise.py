from dataclasses import replace

import mne
import numpy as np
import pytest

from workbench import api
from workbench.core.data.modalities import modality_of, modelled, with_modality
from workbench.core.dipoles.noise import NoiseChoice
from workbench.core.errors import InputError
from workbench.core.noise.whitening import whitener


@pytest.fixture(scope="module")
def evoked(data):
    averages = api.read(data / "vectorview/test-ave.fif.gz")
    evoked = averages.conditions[0].with_baseline((-0.2, 0.0))
    projections = tuple(p for p in evoked.sensors.projections if "EEG" not in p.name)
    return replace(evoked, sensors=replace(evoked.sensors, projections=projections))


@pytest.mark.parametrize(
    ("terms", "meg", "eeg"),
    [
        ([], 306, 0),
        (["eeg"], 0, 60),
        (["meg", "eeg"], 306, 60),
        (["grad, eeg"], 204, 60),
        (["Left-temporal", "meg", "eeg"], 39, 60),
        (["EEG00*"], 0, 9),
        (["EEG00*", "meg", "eeg"], 306, 9),
    ],
)
def test_a_selection_gives_a_model_the_kinds_that_it_names(evoked, terms, meg, eeg):
    sensors = evoked.sensors
    kinds = [sensors.kinds[row] for row in modelled(sensors, terms)]
    assert (len(kinds) - kinds.count("eeg"), kinds.count("eeg")) == (meg, eeg)
    for modality in ("meg", "eeg", "both"):
        switched = with_modality(sensors, terms, modality)
        assert modality_of(sensors, modelled(sensors, switched)) == modality


def test_a_kind_that_is_asked_for_is_never_dropped(evoked, data):
    sensors = evoked.sensors
    with pytest.raises(InputError, match="no good EEG"):
        modelled(sensors.with_bads(sensors.names_of(sensors.of_kind("eeg"))), ["meg", "eeg"])
    of_meg = NoiseChoice().noise_of(evoked).covariance
    with pytest.raises(InputError, match="lacks every EEG channel"):
        whitener(sensors, sensors.of_kind("grad", "eeg"), of_meg)


@pytest.mark.parametrize("noise", ["auto", "fixed", "baseline"])
@pytest.mark.parametrize("kinds", [("eeg",), ("mag", "eeg")])
def test_whitened_data_do_not_depend_on_the_reference(evoked, noise, kinds):
    rows, electrodes = evoked.sensors.of_kind(*kinds), evoked.sensors.of_kind("eeg")
    data = evoked.data.copy()
    data[electrodes] -= data[electrodes[7]].copy()
    products = []
    for each in (evoked, replace(evoked, data=data)):
        chosen = NoiseChoice(noise).noise_of(each, rows=rows).covariance
        white = whitener(each.sensors, rows, chosen)
        assert white.rank == len(rows) - 1 - 3 * ("mag" in kinds)
        samples = white(each.data[white.rows, ::20].T)
        products.append(samples @ samples.T)
    np.testing.assert_allclose(*products, atol=1e-5 * products[0].max())


def test_the_joint_whitener_is_that_of_mne(data):
    average, noise = (data / "vectorview" / f for f in ("test-ave.fif.gz", "test-cov.fif"))
    theirs = mne.read_evokeds(average, 0)
    matrix, names, rank = mne.cov.compute_whitener(
        mne.read_cov(noise), theirs.info, return_rank=True
    )
    sensors = api.read(average).sensors
    white = whitener(sensors, sensors.of_kind("grad", "mag", "eeg"), api.read(noise))
    assert white.rank == rank
    picks = [names.index(name) for name in sensors.names_of(white.rows)]
    values = theirs.get_data(list(sensors.names_of(white.rows)))
    np.testing.assert_allclose(
        (white(values.T) ** 2).sum(axis=1),
        ((matrix[:, picks] @ values) ** 2).sum(axis=0),
        rtol=1e-3,
    )
