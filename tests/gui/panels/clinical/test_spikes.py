"""Reviewing simulated spikes in Browse, by keys and buttons."""

import numpy as np
import pytest
from PySide6.QtWidgets import QToolBar, QToolButton

from tests.support.spikes import LEFT, MIRROR, simulated_spikes
from tests.support.window import where
from workbench import api


@pytest.fixture(scope="module")
def patient(tmp_path_factory):
    simulated = simulated_spikes(40, 10, (LEFT, MIRROR._replace(gain=0.5)), size=10, jumps=0)
    path = tmp_path_factory.mktemp("spikes") / "simulated_raw.fif"
    simulated.raw.save(path, verbose="error")
    return path, simulated.peaks


@pytest.fixture
def browsing(user, patient):
    user.open(patient[0])
    return user, user.workspace("Browse"), patient[1]


def click_at(user, time):
    user.panel.go_to(time)
    user.wait()
    user.click(user.panel.traces, (user.panel.traces.x_of(time), 200))


def verdicts(panel):
    return [row[2] for row in panel.spikes.table.rows]


def test_one_key_marks_the_peak_with_its_dipole_and_another_accepts(browsing):
    user, panel, peaks = browsing
    click_at(user, peaks[0] - 0.015)
    user.press("S")
    assert panel.lists.currentWidget() is panel.spikes and verdicts(panel) == ["candidate"]
    assert user.desk.cursor.moment == panel.spikes.shown.onsets[0]
    assert user.desk.cursor.moment == pytest.approx(peaks[0], abs=0.008)
    assert np.linalg.norm(panel.map.arrows[-1][0].position[0] - LEFT.position) < 0.015
    assert not panel.spikes.buttons["Fit"].isEnabled()
    assert not len(where(user.pixels(panel.traces)[:15], "green"))
    user.press("S", "Y")
    assert verdicts(panel) == ["accepted"] and panel.spikes.buttons["Fit"].isEnabled()
    for view, rows in [(panel.traces, slice(15)), (panel.overview, slice(None))]:
        flag = where(user.pixels(view)[rows], "green")
        assert flag[:, 0].mean() == pytest.approx(view.x_of(peaks[0]), abs=2)
    for key, verdict in [("X", "rejected"), ("U", "candidate"), ("Ctrl+Z", "rejected")]:
        user.press(key)
        assert verdicts(panel) == [verdict]
    for bar in (*panel.findChildren(QToolBar), *panel.spikes.findChildren(QToolBar)):
        assert not bar.findChild(QToolButton, "qt_toolbar_ext_button").isVisible()


@pytest.mark.slow
def test_accepting_where_there_is_no_spike_says_so(browsing):
    user, panel, _ = browsing
    click_at(user, 0.5)
    user.press("Y")
    assert "no spike at the cursor" in user.messages[-1] and panel.spikes.shown is None
    moment = user.desk.cursor.moment
    user.press("Shift+S")
    assert panel.spikes.shown.onsets == pytest.approx([moment], abs=0.002)


@pytest.mark.slow
def test_from_candidates_to_dipoles_and_clusters(browsing):
    user, panel, peaks = browsing
    spikes = panel.spikes
    click_at(user, 0.5)
    user.press("Shift+S", "X")
    click_at(user, peaks[0])
    user.press("S", "Y")
    for name in ("More like this", "Find"):
        user.click(spikes.buttons[name])
        assert verdicts(panel)[0] == "rejected" and verdicts(panel).count("accepted") == 1
        assert np.abs(spikes.shown.onsets[:, None] - peaks).min(axis=0).max() < 0.03
    user.press("Shift+J")
    left = spikes.shown.verdicts == 0
    assert spikes.shown.scores[spikes.table.chosen()] == spikes.shown.scores[left].max()
    user.click_row(spikes.table, 1)
    user.press("K")
    assert spikes.table.chosen() == [1], "a rejected spike is passed over"
    user.press(*["J", "Y"] * 6)
    assert spikes.table.chosen() == [7] and spikes.count.text().startswith("7 accepted, 1 rejected")
    user.click(spikes.buttons["Fit"])
    dipoles = user.desk.current(api.Dipoles)
    assert len(dipoles) == 7
    assert np.linalg.norm(np.median(dipoles.position, axis=0) - LEFT.position) < 0.005
    user.workspace("Browse")
    user.click(spikes.buttons["Cluster"])
    found = user.desk.current(api.Findings)
    assert np.sign(found.dipoles.position[:, 0]).tolist() == [-1, 1]
    assert found.summary["Leader"] == found.dipoles.review(0).name
    assert user.panel.clusters.isVisible() and len(user.panel.clusters.table.rows) == 2


@pytest.mark.slow
def test_another_recording_does_not_show_these_spikes(browsing, tmp_path):
    user, panel, peaks = browsing
    click_at(user, peaks[0])
    user.press("S")
    simulated_spikes(5, 1).raw.save(tmp_path / "other_raw.fif", verbose="error")
    user.open(tmp_path / "other_raw.fif")
    assert panel.recording.duration == 5 and panel.traces.spikes is None and verdicts(panel) == []
