"""The Browse workspace."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PySide6.QtCore import Qt

from tests.support import systems
from tests.support.simulate import plain_raw, saved
from tests.support.window import where
from workbench import api
from workbench.gui.views.traces.image import Envelope


@pytest.fixture
def browse(demo):
    return demo.workspace("Browse")


def _labels(panel):
    return panel.traces.look.titles


def test_a_one_sample_spike_shows_with_the_whole_recording_on_one_page(user, tmp_path):
    samples = np.zeros((2, 1_300_000))
    samples[1, 777_777] = 40e-6
    user.open(saved(plain_raw(samples, sfreq=1000.0), tmp_path / "spike_raw.fif"))
    traces = user.panel.traces
    user.choose(user.panel.display.length, "All")
    ink = where(user.pixels(traces), "blue")
    lane = traces.box.height() / 2
    spike = ink[(ink[:, 1] < traces.y_of(1) - 3) & (ink[:, 1] > traces.y_of(0) + 30)]
    spike = spike[(spike[:, 0] > traces.box.left() + 3) & (spike[:, 0] < traces.box.right())]
    assert np.abs(spike[:, 0] - traces.x_of(777.777)).max() <= 1.5
    assert traces.y_of(1) - spike[:, 1].min() == pytest.approx(0.4 * lane, abs=2)
    assert user.panel.filters.more.isVisible(), "the bar has room for a long recording's times"


def test_each_trial_of_a_ctf_set_has_its_own_mean_removed(user, data):
    path = data / systems.FILES["CTF"]
    user.open(path)
    browse, trials = user.panel, systems.read_with_mne(data, "CTF").get_data().reshape(-1, 2, 313)
    centred = (trials - trials.mean(axis=2, keepdims=True)).reshape(len(trials), -1)
    page = browse.traces.page
    meg = [k for k, trace in enumerate(page.request.traces) if trace.kind in ("mag", "axial")]
    assert len(meg) > 10
    highest = page.envelope.high[meg].max(axis=1) - page.means[meg]
    rows = [page.request.traces[k].row for k in meg]
    np.testing.assert_allclose(highest, centred[rows].max(axis=1), rtol=1e-6)
    user.click(browse.traces, (browse.traces.x_of(0.08), 100))
    shown, sample = browse.map._span.data, round(user.desk.cursor.moment * 1250)
    np.testing.assert_allclose(shown[rows, sample], centred[rows, sample], rtol=1e-6)


@given(st.integers(2, 900), st.integers(1, 70), st.integers(1, 300))
def test_the_envelope_holds_every_sample_however_it_is_read(count, columns, block):
    data = np.random.default_rng(count).standard_normal((2, count))
    whole = Envelope(2, 0, count - 1, columns).add(data, 0)
    pieces = Envelope(2, 0, count - 1, columns)
    for first in range(0, count - 1, block):
        pieces.add(data[:, first : first + block + 1], first)
    np.testing.assert_allclose([pieces.low, pieces.high], [whole.low, whole.high], atol=1e-9)
    column = np.minimum(np.arange(count) * columns // (count - 1), columns - 1)
    assert (whole.low[:, column] <= data + 1e-9).all() and (
        whole.high[:, column] >= data - 1e-9
    ).all()
    np.testing.assert_allclose(whole.high.max(axis=1), data.max(axis=1))


@pytest.mark.slow
def test_keys_page_scroll_and_go_to_events(demo, browse):
    demo.click(browse.traces)
    demo.press("Right", "Right", "Shift+Left")
    assert browse.traces.limits.tolist() == [17.5, 27.5]
    demo.press("Down")
    assert _labels(browse)[0] == browse.recording.sensors.names[24]
    demo.press("G")
    demo.type(browse.navigator.time_box.lineEdit(), "100")
    demo.press("Return", "N")
    onsets = demo.desk.current(api.Events).onsets
    assert demo.desk.cursor.moment == onsets[onsets > 100][0]
    assert browse.traces.limits.tolist() == [95, 105]
    demo.press("Home")
    assert np.ptp(browse.traces.limits) == pytest.approx(5)


@pytest.mark.slow
def test_auto_scroll_runs_to_the_end_and_stops(demo, browse, qtbot):
    browse.go_to(174.0)
    browse.navigator.play.trigger()
    qtbot.waitUntil(lambda: not browse.navigator.play.isChecked(), timeout=20_000)
    demo.wait()
    assert browse.traces.limits[1] == 180


@pytest.mark.slow
def test_views_selections_and_scales(demo, browse, answer):
    demo.choose(browse.display.mode, "By region")
    look, metrics = browse.traces.look, browse.traces.fontMetrics()
    assert look.titles[:8:7] == ("L temporal", "R occipital") and len(look.titles) == 12
    assert len(look.lanes) == 373 - 102 and len(look.leaders) == 12
    assert max(map(metrics.horizontalAdvance, look.titles[:8])) < browse.traces.box.left() - 6
    demo.press("B")
    demo.click(browse.map, browse.map.site_points()[0])
    assert _labels(browse) == ("MEG 0113", "MEG 0112", "MEG 0111")
    answer("Mine & <b>")
    demo.choose(browse.selection, "Save")
    demo.choose(browse.selection, "Left-temporal")
    assert _labels(browse) == browse.recording.sensors.regions["Left-temporal"][:24]
    demo.choose(browse.selection, "Mine & <b>")
    assert len(_labels(browse)) == 3

    def ink():
        return len(where(demo.pixels(browse.traces), "blue"))

    before = ink()
    demo.press("=", "=", "=", "=", "=", "=", "=", "=")
    assert browse.settings.scales["grad"] == pytest.approx(600 / 16) and ink() > 3 * before


def test_what_is_on_screen_is_what_mne_filters_and_once_applied_what_averaging_gets(user, data):
    path = data / "vectorview" / "sample_audvis_raw.fif"
    user.open(path)
    browse = user.panel
    user.choose(browse.filters.lowpass, "30 Hz")
    user.pick(browse.projections.button.menu(), "PCA-v2")
    raw = mne.io.read_raw_fif(path, preload=True).del_proj(1).apply_proj().filter(None, 30)
    expected = raw.get_data(list(_labels(browse)))
    np.testing.assert_allclose(
        browse.traces.page.envelope.high.max(axis=1), expected.max(axis=1), rtol=1e-4
    )
    assert user.desk.result(user.form.values()["recording"]).filters == ()
    user.trigger(browse.filters.apply)
    assert user.desk.result(user.form.values()["recording"]) is browse.traces.page.request.recording
    np.testing.assert_allclose(
        browse.traces.page.envelope.high.max(axis=1), expected.max(axis=1), rtol=1e-4
    )
    user.press("Ctrl+Z", "Ctrl+Z")
    assert browse.recording.filters == ()
    assert browse.projections.button.text() == "Projections 4/4"


def test_montages_stand_below_the_meg(user, data, answer):
    user.open(data / "vectorview" / "sample_audvis_raw.fif")
    browse = user.panel
    answer("EEG 001 - EEG 002", "Own")
    user.choose(browse.display.montage, "New montage")
    assert _labels(browse)[23:] == ("MEG 0241", "EEG 001–EEG 002", "EOG 061")
    first, second = mne.io.read_raw_fif(data / "vectorview" / "sample_audvis_raw.fif").get_data(
        ["EEG 001", "EEG 002"]
    )
    assert browse.traces.page.envelope.high[24].max() == pytest.approx(
        (first - second).max(), rel=1e-5
    )
    user.choose(browse.display.montage, "Longitudinal")
    assert "≈C3–P3" in _labels(browse)


def test_the_map_and_the_spectrum_follow_the_mouse(demo, browse):
    traces, maps = browse.traces, []
    for moment in (2.0, 6.0):
        demo.click(traces, (traces.x_of(moment), 100))
        assert float(browse.map.caption.split()[0]) == pytest.approx(moment, abs=0.02)
        maps.append(browse.map.values)
    assert abs(np.corrcoef(*(each.ravel() for each in maps))[0, 1]) < 0.99

    demo.choose(browse.filters.notch, "off")
    demo.drag(traces, [(traces.x_of(4), 100), (traces.x_of(5), 100)])
    frequencies, density = browse.spectrum.series["fT/√Hz"]
    assert frequencies[0] == pytest.approx(1, rel=0.05)
    assert frequencies[30 + density[30:80].argmax()] == pytest.approx(50, abs=1)


@pytest.mark.slow
def test_marks_are_undoable_and_saved(demo, browse, new_user):
    traces = browse.traces
    demo.click(traces, (40, traces.y_of(2)))
    demo.drag(
        traces, [(traces.x_of(3), 100), (traces.x_of(4), 100)], Qt.KeyboardModifier.ShiftModifier
    )
    demo.click(traces, (traces.x_of(7), 100))
    demo.press("M")
    red, green, _ = demo.pixels(traces)[int(traces.box.top()) + 1, int(traces.x_of(3.3))]
    assert red > green + 20
    assert demo.desk.is_stale(demo.desk.item(api.Averages))
    assert not demo.desk.is_stale(demo.desk.item(api.Events))

    folder = demo.desk.study.folder
    demo.close()
    later = new_user()
    later.open(folder)
    recording = later.panel.recording
    assert recording.sensors.bads == ("MEG 0111", "MEG 1043")
    span, marker = recording.annotations
    assert (span.label, marker.label, marker.duration) == ("BAD", "Marker", 0)
    np.testing.assert_allclose([span.onset, span.duration, marker.onset], [3, 1, 7], atol=0.02)

    later.tab(later.panel.lists.tabBar(), "Marks")
    later.click_row(later.panel.marks.table, 0)
    later.trigger(later.panel.marks.commands["delete"])
    assert [mark.label for mark in later.panel.recording.annotations] == ["Marker"]
    later.press(*["Ctrl+Z"] * 4)
    assert later.panel.recording.annotations == () and later.panel.recording.sensors.bads == (
        "MEG 1043",
    )
    assert not later.desk.graph.stale


def test_a_suggested_channel_is_marked_only_on_request(user, built_demo):
    user.open(next(built_demo.glob("*_raw.fif")))
    browse = user.panel
    user.tab(browse.lists.tabBar(), "Bad")
    user.click(browse.bads.suggest_button)
    [(name, fault, reason)] = browse.bads.table.rows
    assert (name, fault) == ("MEG 1043", "noisy") and "times the median" in reason
    assert browse.recording.sensors.bads == ()
    user.click(browse.bads.mark_button)
    assert browse.recording.sensors.bads == ("MEG 1043",)


@pytest.mark.slow
def test_the_event_table_filters_edits_exports_and_imports(demo, browse, answer, tmp_path):
    demo.tab(browse.lists.tabBar(), "Events")
    events, original = browse.events, demo.desk.current(api.Events)
    assert events.histogram.series[""][1].tolist() == list(original.histogram().values())
    demo.choose(events.filter, "2 (")
    assert {row[1] for row in events.table.rows} == {2}
    demo.click_row(events.table, 1)
    doomed = demo.desk.cursor.moment
    assert doomed == original.onsets[original.codes == 2][1]
    answer("=Nerve", "7", "50", "3", tmp_path / "x.tsv", tmp_path / "x.tsv")
    for command in ("delete", "name", "add", "shift", "mask", "export", "import"):
        demo.trigger(events.commands[command])
    edited = demo.desk.current(api.Events)
    assert demo.desk.item(api.Events).step == "import-events"
    np.testing.assert_array_equal(edited.samples, original.samples + 30)
    np.testing.assert_array_equal(
        edited.codes, np.where(original.onsets == doomed, 3, original.codes)
    )
    assert edited.names == {"2": "=Nerve"}


def test_a_cut_off_above_nyquist_says_what_to_change(demo, browse, answer):
    answer("400")
    demo.choose(browse.filters.lowpass, "Other")
    assert "Nyquist" in demo.window.error.text and "300 Hz" in demo.window.error.text
    assert browse.filters.lowpass.currentText() == "100 Hz"
    demo.step("Recording", "Filter")
    demo.fill("lowpass", "400")
    demo.press("Return")
    assert "Nyquist" in demo.form.error.text and "300 Hz" in demo.form.error.text
    assert browse.filters.lowpass.currentText() == "100 Hz"


def test_ctf_opens_on_the_helmets_channels_and_not_on_the_references(user, data):
    user.open(data / "other-systems" / "ctf" / "somMDYO-18av.ds")
    browse = user.panel
    assert [trace.kind for trace in browse.traces.page.request.traces].count("mag") > 20
    browse.bads.channel_picked.emit("BG1-606")
    user.wait()
    assert "BG1-606" in browse.traces.look.titles
