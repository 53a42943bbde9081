"""Voltage maps beside the field's and in its place, and an EEG-only recording in the window."""

import mne
import numpy as np
import pytest

from tests.support.eeg_files import write_clinic_edf
from tests.support.window import where
from workbench import api
from workbench.core.data import Averages, Recording
from workbench.core.forward.field_maps.voltages import VoltageMap
from workbench.gui.panels.browse.cleaning import ChainProposal


def value_at(flat, name):
    x, y = flat.map.cap.places[list(flat.map.cap.rows).index(flat.map.sensors.index(name))]
    return flat.values[np.abs(flat.map.y - y).argmin(), np.abs(flat.map.x - x).argmin()]


@pytest.mark.slow
def test_the_voltages_stand_beside_the_field_on_one_cursor(user, data):
    path = data / "vectorview" / "test-ave.fif.gz"
    user.open(path)
    panel = user.workspace("Field maps")
    user.fill("time", "90")
    user.click(panel.flat, (2, 2))
    voltages = panel.voltage_flat
    assert voltages.isVisible() and voltages.caption == panel.flat.caption
    evoked = mne.read_evokeds(path, 0, verbose="error").pick("eeg").apply_baseline(verbose="error")
    truth = evoked.data[:, panel.sample] * 1e6
    shown = [value_at(voltages, name) for name in evoked.ch_names]
    assert np.abs(shown - truth).mean() < 0.05 * np.abs(truth).max()
    assert voltages.numbers()[0][-1] == "potential against average (µV)"
    assert (
        panel.beside.scalp.scalp
        and np.abs(panel.beside.scalp.values).max() > 0.9 * np.abs(truth).max()
    )
    assert (np.ptp(user.pixels(panel.beside.scalp), axis=2) > 30).sum() > 1000
    user.trigger(panel.compare_action)
    user.trigger(panel.fit_action)
    assert "did not use" in panel.beside.flats[1].message and user.window.height() == 768
    user.desk.set_modality("both")
    user.wait()
    user.trigger(panel.fit_action)
    measured, modelled, residual = (each.values for each in panel.beside.flats)
    assert modelled.any() and np.allclose(measured, modelled + residual)
    user.trigger(panel.compare_action)
    user.choose(panel.kinds, "Voltage")
    assert panel.strip.series.map is panel.voltages and not panel.beside.isVisible()
    panel = user.workspace("Average")
    user.choose(panel.layout_page.kinds, "EEG")
    assert len(panel.layout_page.helmet.sites) == 60
    panel.tabs.setCurrentIndex(1)
    user.wait()
    assert panel.voltage_flat.isVisible() and panel.voltage_flat.values.any()


@pytest.mark.slow
def test_a_clinic_s_eeg_from_the_file_to_its_maps(user, new_user, tmp_path):
    def spoil(eeg):
        eeg[5] = 100 * np.random.default_rng(0).standard_normal(eeg.shape[1])
        return eeg

    user.open(write_clinic_edf(tmp_path / "clinic.edf", 70, change=spoil))
    assert user.panel.map.map.reference == "average"
    form = user.step("Recording", "EEG reference")
    user.fill("to", "ears")
    user.click(form.run_button)
    browse = user.workspace("Browse")
    assert browse.map.map.reference == "A1 + A2"
    user.trigger(browse.cleaning.propose)
    dialog = user.window.findChild(ChainProposal)
    assert list(dialog.ticks) == ["electrodes", "ica"]
    user.click(dialog.go)
    sensors = user.desk.current(Recording).sensors
    assert (sensors.rebuilt_electrodes, len(sensors.removed_components)) == (("EEG F4-REF",), 2)
    user.click(user.step("Average", "Average").run_button)
    assert len(user.panel.layout_page.helmet.sites) == 21
    panel = user.workspace("Field maps")
    user.desk.cursor.set_latency(0.1)
    user.wait()
    assert not panel.beside.isVisible()
    assert value_at(panel.flat, "C3") > 0.9 * panel.flat.values[panel.flat.map.covered].max()
    pixels = user.pixels(panel.flat)[:-70]
    assert where(pixels, "red")[:, 0].mean() < pixels.shape[1] / 2
    before, folder = user.desk.evoked.data, user.desk.study.folder
    user.close()
    again = new_user()
    again.open(folder)
    np.testing.assert_array_equal(again.desk.evoked.data, before)
    assert again.desk.current(Averages).sensors.reference_name == "A1 + A2"


@pytest.mark.slow
def test_the_browser_maps_the_eeg_while_it_is_on_the_page(user, data):
    user.open(path := data / "vectorview" / "sample_audvis_raw.fif")
    panel = user.panel
    assert not panel.voltage_map.isVisible()
    user.choose(panel.display.montage, "Average")
    user.desk.cursor.set_moment(0.5)
    user.wait()
    assert panel.voltage_map.isVisible() and panel.voltage_map.caption == panel.map.caption
    raw = mne.io.read_raw_fif(path, preload=True, verbose="error").pick("eeg")
    blink = raw.set_eeg_reference(verbose="error").get_data("EEG 003")[0] * 1e6
    expected = blink[round(0.5 * raw.info["sfreq"])] - blink.mean()
    assert value_at(panel.voltage_map, "EEG 003") == pytest.approx(expected, rel=0.15)


def test_the_rim_shows_no_more_than_the_outermost_electrodes_could(data):
    evoked = api.read(data / "vectorview/test-ave.fif.gz")[0].with_baseline((-0.19, 0))
    voltages = VoltageMap(evoked.sensors)
    ratios = [
        np.abs(voltages.flat(each)[voltages.covered]).max() / voltages.peaks(each)
        for each in evoked.data.T[::5]
    ]
    assert np.median(ratios) < 1.1 and max(ratios) < 1.6  # The bare spline gives 1.3 and 2.9.
