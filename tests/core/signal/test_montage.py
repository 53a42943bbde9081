import mne
import numpy as np
import pytest

from tests.support import systems
from tests.support.simulate import plain_raw, recording_of
from workbench import api
from workbench.core.data.layout import sites, tiles
from workbench.core.signal.montage import AVERAGE, derive, montage_traces, rows_of
from workbench.io.presets import presets, save_preset

NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
SAMPLES = np.random.default_rng(0).standard_normal((19, 50))
BIPOLAR = ["Longitudinal bipolar", "Transverse bipolar"]


def shown(raw, montage):
    traces = montage_traces(recording_of(raw).sensors, montage)
    return derive(traces, rows_of(traces), raw.get_data()[rows_of(traces)])


@pytest.mark.parametrize("montage", BIPOLAR)
@pytest.mark.parametrize("clinical", [False, True])
def test_bipolar_montages_equal_mnes(montage, clinical):
    lines = presets("montages")[montage]
    anodes, cathodes = map(list, zip(*(line.split(" - ") for line in lines), strict=True))
    raw = plain_raw(SAMPLES, names=NAMES)
    theirs = mne.set_bipolar_reference(raw, anodes, cathodes, verbose="error").get_data()
    if clinical:
        old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
        raw.rename_channels(lambda name: f"EEG {old.get(name, name).upper()}-REF")
    np.testing.assert_allclose(shown(raw, lines), theirs[-len(lines) :], atol=1e-12)


def test_the_average_reference_leaves_out_bad_channels_as_mne_does():
    raw = plain_raw(SAMPLES, names=NAMES)
    raw.info["bads"] = ["Fp1"]
    theirs = raw.copy().set_eeg_reference(verbose="error").get_data()
    np.testing.assert_allclose(shown(raw, AVERAGE)[1:], theirs[1:], atol=1e-12)


def test_on_a_measured_numbered_cap_left_stays_left(data):
    sensors = api.read(data / systems.FILES["Vectorview"]).sensors
    raw = systems.read_with_mne(data, "Vectorview")
    xyz = np.array([channel["loc"][:3] for channel in raw.info["chs"]])
    along, across = (montage_traces(sensors, presets("montages")[name]) for name in BIPOLAR)
    assert len(along) == len(across) == 18
    for trace in along:
        first, second = xyz[trace.row], xyz[trace.reference[0]]
        assert trace.label.startswith("≈")
        assert first[1] > second[1]
        if trace.label[-1] != "z":
            assert (first[0] < 0) == (second[0] < 0) == (trace.label[-1] in "1357")
    assert all(xyz[trace.row, 0] < xyz[trace.reference[0], 0] for trace in across)


def test_sites_of_a_standard_cap_are_found_by_position():
    raw = plain_raw(SAMPLES, names=NAMES).set_montage("easycap-M1", verbose="error")
    lines = presets("montages")[BIPOLAR[0]]
    expected = shown(raw, lines)
    raw.rename_channels(lambda name: f"EEG {NAMES.index(name):03}")
    np.testing.assert_array_equal(shown(raw, lines), expected)


def test_a_users_montage_is_kept_until_it_is_forgotten():
    save_preset("montages", "側頭", ["T7 - T8"])
    [trace] = shown(plain_raw(SAMPLES, names=NAMES), presets("montages")["側頭"])
    np.testing.assert_array_equal(trace, SAMPLES[7] - SAMPLES[11])
    save_preset("montages", "側頭", None)
    assert list(presets("montages")) == BIPOLAR


@pytest.mark.parametrize("system", systems.FILES)
def test_tiles_do_not_overlap_and_keep_their_places(data, system):
    sensors = api.read(data / systems.FILES[system]).sensors
    centres, side = tiles(sensors)
    gaps = np.abs(centres[:, None] - centres).max(axis=2)[np.triu_indices(len(centres), 1)]
    assert gaps.min() >= side
    assert len(centres) * side**2 > 0.3 * np.ptp(centres, axis=0).prod()
    places = sensors.coils.centres[[rows[0] for rows in sites(sensors)]]
    assert all(np.corrcoef(centres[:, k], places[:, k])[0, 1] > 0.9 for k in (0, 1))
