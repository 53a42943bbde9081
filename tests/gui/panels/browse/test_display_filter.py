"""Browse's filter and montage change the view alone, until the filter is applied."""

import csv

import mne
import numpy as np
import pytest

from tests.support.simulate import plain_raw, saved
from tests.support.spikes import LEFT, simulated_spikes
from tests.support.window import where
from workbench import api
from workbench.core.errors import InputError
from workbench.gui.desk.filter_edges import frequencies_in


def _waves(path, sfreq=1000.0):
    """Two EEG channels with 30 µV at 10 Hz and 10 µV at 80 Hz, and a slow drift."""
    times = np.arange(round(12 * sfreq)) / sfreq
    waves = 30e-6 * np.sin(2 * np.pi * 10 * times) + 10e-6 * np.sin(2 * np.pi * 80 * times)
    return saved(plain_raw(np.array([waves, -waves]) + 1e-6 * times, sfreq=sfreq), path)


@pytest.fixture
def waves(tmp_path):
    return _waves(tmp_path / "waves_raw.fif")


def _assert_shows(browse, path, highpass, lowpass):
    raw = mne.io.read_raw_fif(path, preload=True)
    expected = raw.filter(highpass, lowpass).get_data()[:, : browse.traces.page.request.stop]
    rows = np.array(list(browse.traces.numbers()[1]))
    np.testing.assert_allclose(rows[:, 1:].T, expected * 1e6, atol=1e-6)
    np.testing.assert_allclose(
        browse.traces.page.envelope.high.max(axis=1), expected.max(axis=1), rtol=1e-6
    )


def _swing(user):
    """Of the first trace on the screen, in µV."""
    traces = user.panel.traces
    box = traces.box
    middle = user.pixels(traces)[int(box.top()) : int(box.center().y()), 250:350]
    lane = box.height() / 2
    return np.ptp(where(middle, "blue")[:, 1]) / lane * user.panel.settings.scales["eeg"]


@pytest.mark.slow
def test_spikes_and_dipoles_stay_fresh_under_a_high_pass_until_it_is_applied(user, tmp_path):
    simulated = simulated_spikes(20, 4, (LEFT,), size=10, jumps=0)
    user.open(saved(simulated.raw, tmp_path / "simulated_raw.fif"))
    browse, desk = user.workspace("Browse"), user.desk
    user.tab(browse.lists.tabBar(), "Spikes")
    user.click(browse.spikes.buttons["Find"])
    user.press("Shift+J", "F")
    spikes, dipole = browse.spikes.item, desk.item(api.Dipoles)
    assert len(browse.spikes.shown.onsets) and not browse.fit_note.isVisibleTo(browse.inspector)
    graph, changes, field = desk.graph, len(desk.study.history), browse.map.values

    user.choose(browse.filters.highpass, "1 Hz")
    assert desk.study.graph is graph and len(desk.study.history) == changes and not graph.stale
    assert browse.map.caption.endswith("(high-pass 1 Hz)")
    assert np.abs(browse.map.values - field).max() > 0.01 * np.abs(field).max()
    assert browse.fit_note.isVisibleTo(browse.inspector)
    user.press("F")
    assert "Fit dipole is given the recording unfiltered" in "".join(user.messages)
    again = desk.item(api.Dipoles)
    assert again.number != dipole.number and again.key == dipole.key

    user.trigger(browse.filters.apply)
    assert desk.is_stale(dipole) and len(desk.study.history) == changes + 2
    assert desk.is_stale(spikes)
    user.press("Ctrl+Z")
    assert not desk.graph.stale


@pytest.mark.slow
def test_applying_filters_once_and_undo_leaves_a_truthful_display(user, waves):
    user.open(waves)
    browse, filters = user.panel, user.panel.filters
    assert _swing(user) == pytest.approx(80, abs=4) and not filters.apply.isEnabled()
    strong = browse.spectrum.series["µV/√Hz"][1][159]
    user.choose(filters.highpass, "1 Hz")
    user.choose(filters.lowpass, "40 Hz")
    _assert_shows(browse, waves, 1, 40)
    assert _swing(user) == pytest.approx(60, abs=3)
    hertz, density = browse.spectrum.series["µV/√Hz"]
    assert hertz[159] == 80 and strong > 5 and not density[159] > strong / 100
    assert "display only" in filters.status.text() and "unfiltered" in filters.status.text()
    assert len(where(user.pixels(filters.status), "red")) > 500
    assert "Average is given the recording unfiltered" in user.form.unfiltered.text

    user.trigger(filters.apply)
    assert user.form.unfiltered.text == ""
    _assert_shows(browse, waves, 1, 40)
    assert [(each.highpass, each.lowpass) for each in browse.recording.filters] == [(1, 40)]
    assert "is applied" in filters.status.text() and not filters.apply.isEnabled()
    user.press("Ctrl+Z")
    _assert_shows(browse, waves, 1, 40)
    assert browse.recording.filters == () and "unfiltered" in filters.status.text()

    user.press("Ctrl+Y")
    user.choose(filters.lowpass, "100 Hz")
    _assert_shows(browse, waves, 1, 100)
    assert "display only" in filters.status.text() and "1–40 Hz" in filters.status.text()
    user.trigger(filters.apply)
    assert [(each.highpass, each.lowpass) for each in browse.recording.filters] == [(1, 100)]
    user.pick(filters.more.menu(), "Take the filter off")
    assert "filter" not in [each.step for each in user.desk.graph]
    user.pick(filters.more.menu(), "Show each recording")
    _assert_shows(browse, waves, None, None)
    assert filters.lowpass.currentText() == "Off"


@pytest.mark.slow
def test_the_display_holds_for_other_runs_and_in_a_read_only_window(
    user, new_user, waves, tmp_path
):
    user.open(waves)
    browse, fast = user.panel, user.desk.item(api.Recording)
    user.choose(browse.filters.highpass, "3 Hz")
    user.choose(browse.filters.lowpass, "150 Hz")
    user.open(slow := _waves(tmp_path / "slow_raw.fif", 200.0))
    _assert_shows(browse, slow, 3, None)
    assert browse.filters.lowpass.currentText() == "Off"
    assert "No low-pass" in browse.filters.status.text()
    user.choose(browse.filters.highpass, "2 Hz")
    user.desk.select(fast)
    user.wait()
    _assert_shows(browse, waves, 2, 150)

    user.desk.save_view()
    second = new_user()
    second.open(user.desk.study.folder)
    _assert_shows(second.panel, waves, 2, 150)
    second.choose(second.panel.filters.lowpass, "40 Hz")
    _assert_shows(second.panel, waves, 2, 40)
    assert second.desk.study.read_only and not second.panel.filters.apply.isEnabled()
    assert second.window.error.text == ""


def test_a_study_shows_with_its_own_filters_and_applying_replaces_them_all(user, waves, tmp_path):
    with api.Study.create(tmp_path / "scripted.study") as study:
        once = study.run(api.filter_recording, study.run("read", waves), highpass=1)
        study.run(api.filter_recording, once, lowpass=40, notch=[50])
    user.open(tmp_path / "scripted.study")
    browse = user.workspace("Browse")
    filters = browse.filters
    assert browse.traces.page.request.recording is user.desk.current(api.Recording)
    lists = filters.highpass, filters.lowpass, filters.notch
    assert [each.currentText() for each in lists] == ["1 Hz", "40 Hz", "50 only"]
    user.choose(filters.notch, "off")
    user.trigger(filters.apply)
    _assert_shows(browse, waves, 1, 40)
    assert len(browse.recording.filters) == 1 and not user.desk.graph.stale


def test_exports_say_how_the_traces_were_made(user, waves, tmp_path, answer):
    user.open(waves)
    browse, traces = user.panel, user.panel.traces
    below = slice(int(traces.box.bottom()) + 20, None)
    unfiltered = user.pixels(traces)[below]
    answer("45", "50; 100")
    user.choose(browse.filters.lowpass, "Other")
    user.choose(browse.filters.notch, "Other")
    user.choose(browse.display.montage, "Average reference")
    assert (user.pixels(traces)[below] != unfiltered).sum() > 1000, "a pinned view has the caption"
    for name in ("traces.svg", "traces.csv"):
        traces.exporter.save(tmp_path / name)
    picture = (tmp_path / "traces.svg").read_text(encoding="utf-8")
    assert "low-pass 45 Hz, notch 50/100 Hz" in picture and "Average reference" in picture
    with open(tmp_path / "traces.csv", encoding="utf-8") as file:
        title = next(csv.reader(file))[1]
    assert title.endswith("(µV; average reference; low-pass 45 Hz; notch 50/100 Hz)")
    browse.spectrum.exporter.save(tmp_path / "spectrum.csv")
    assert "low-pass 45 Hz" in (tmp_path / "spectrum.csv").read_text(encoding="utf-8")

    user.choose(browse.filters.highpass, "80 Hz")
    assert "must be below the low-pass" in user.window.error.text
    assert browse.filters.highpass.currentText() == "Off"


def test_a_spike_is_marked_at_the_peak_that_is_on_screen(user, tmp_path):
    times = np.arange(4000) / 1000
    samples = np.random.default_rng(0).normal(0, 1e-6, (2, len(times)))
    samples += 30e-6 * np.exp(-(((times - 2) / 0.012) ** 2))
    samples += 200e-6 * np.exp(-(((times - 2.025) / 0.004) ** 2)) * np.sin(2 * np.pi * 250 * times)
    user.open(saved(plain_raw(samples, sfreq=1000.0), tmp_path / "muscle_raw.fif"))
    user.choose(user.panel.filters.lowpass, "40 Hz")
    user.click(user.panel.traces, (user.panel.traces.x_of(2.01), 100))
    user.press("S")
    assert user.panel.spikes.shown.onsets == pytest.approx([2], abs=0.003)


def test_a_montage_waits_for_a_run_with_its_electrodes(user, waves, tmp_path, answer):
    user.open(waves)
    browse, first = user.panel, user.desk.item(api.Recording)
    answer(" - ".join(browse.recording.sensors.names), "Own")
    user.choose(browse.display.montage, "New montage")
    titles = browse.traces.look.titles
    user.open(saved(plain_raw(np.zeros((1, 2000)), sfreq=1000.0), tmp_path / "one_raw.fif"))
    assert browse.display.montage.currentText() == "No montage" and user.window.error.text == ""
    assert "montage" not in browse.traces.look.caption
    user.desk.select(first)
    user.wait()
    assert browse.traces.look.titles == titles and len(titles) == 1


@pytest.mark.parametrize("text", ["x", "nan", "inf", "0,5", "Hz"])
def test_what_is_no_frequency_is_refused(text):
    with pytest.raises(InputError, match="not a frequency"):
        frequencies_in(text)
