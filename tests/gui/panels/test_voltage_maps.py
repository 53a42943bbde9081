"""Voltage maps beside the field's and in its place, and an EEG-only recording in the window."""

import mne
import numpy as np

from tests.support.eeg_files import write_clinic_edf
from tests.support.window import where


def shot(user, name):  # TEMP
    user.screenshot().save(f"/tmp/tr/{name}.png")


def value_at(flat, name):
    x, y = flat.map.cap.places[list(flat.map.cap.rows).index(flat.map.sensors.index(name))]
    return flat.values[np.abs(flat.map.y - y).argmin(), np.abs(flat.map.x - x).argmin()]


def test_the_voltages_stand_beside_the_field_on_one_cursor(user, data):
    path = data / "vectorview" / "test-ave.fif.gz"
    user.open(path)
    shot(user, "both_average")
    panel = user.workspace("Field maps")
    user.fill("time", "90")
    user.click(panel.flat, (2, 2))
    shot(user, "both_maps")
    voltages = panel.voltage_flat
    assert voltages.isVisible() and voltages.caption == panel.flat.caption
    evoked = mne.read_evokeds(path, 0, verbose="error").pick("eeg")
    truth = evoked.data[:, panel.sample] * 1e6
    shown = [value_at(voltages, name) for name in evoked.ch_names]
    assert np.abs(shown - truth).mean() < 0.05 * np.abs(truth).max()
    assert voltages.numbers()[0][-1] == "potential against average (µV)"
    assert len(where(user.pixels(panel.beside.scalp), "red")) > 200
    user.trigger(panel.compare_action)
    user.trigger(panel.fit_action)
    shot(user, "both_compare")
    user.trigger(panel.compare_action)
    user.choose(panel.kinds, "Voltage")
    assert panel.strip.series.map is panel.voltages and not panel.beside.isVisible()
    shot(user, "both_voltage")
    panel = user.workspace("Average")
    user.tab(panel.tabs.tabBar(), "Sensor") if 0 else None
    print([panel.tabs.tabText(k) for k in range(panel.tabs.count())])
    for k in range(panel.tabs.count()):
        panel.tabs.setCurrentIndex(k)
        shot(user, f"both_avg{k}")


def test_a_clinic_s_eeg_from_the_file_to_its_maps(user, tmp_path):
    user.open(write_clinic_edf(tmp_path / "clinic.edf", 70))
    shot(user, "eeg_browse")
    user.step("&Recording", "EEG reference")
    shot(user, "eeg_form")
    user.click(user.window.forms.run)
