"""Reading simulated spikes of several runs in the Spikes workspace, with real keys."""

import threading

import mne
import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QToolBar, QToolButton

from tests.support.spikes import LEFT, MIRROR, simulated_spikes
from tests.support.window import where
from workbench import api
from workbench.core.data.spikes import ACCEPTED, CANDIDATE, REJECTED, Moment
from workbench.demo import epilepsy
from workbench.gui.desk.fits import fits_to
from workbench.gui.desk.heads import markers_on
from workbench.gui.panels.clinical.spikes.order import after_a_verdict, beside

LANDMARKS = {"lpa": (-0.075, 0, 0), "nasion": (0, 0.1, 0), "rpa": (0.075, 0, 0)}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Three runs of MEG alone, whose four spikes are left and right in turn."""
    folder, made = tmp_path_factory.mktemp("runs"), []
    for number in range(3):
        foci = LEFT, MIRROR._replace(lag=0)
        raw, peaks, _ = simulated_spikes(14, 4, foci, 12, seed=number, together=False, jumps=0)
        raw.set_montage(mne.channels.make_dig_montage(**LANDMARKS, coord_frame="head"))
        raw.save(path := folder / f"run{number + 1}_raw.fif", verbose="error")
        made.append((path, peaks))
    return made


def opened(user, runs, folder):
    """The workspace, on a list of the true spikes as candidates."""
    with api.Study.create(folder / "spikes.study") as study:
        marks = study.run(api.mark_spikes, [study.run("read", path) for path, _ in runs])
        moments = [Moment(run, time) for run, (_, peaks) in enumerate(runs) for time in peaks]
        study.adjust(marks, api.review_spikes, edit=[f"add {each}" for each in moments])
        study.set_setting("view", {"workspace": "Spikes", "spike sources": ""})
    user.open(folder / "spikes.study")
    return user.workspace("Spikes")


def saved(user):
    """The visit's list as the study has it."""
    study = user.desk.study
    return study.result(study.context(study.graph[1]).spikes)


def type_at_once(user, *keys):
    """With no time for the window to load or to paint anything in between."""
    for each in keys:
        QTest.keySequence(QApplication.focusWidget() or user.window, QKeySequence(each))


def fitted_at(panel):
    return panel.evidence.shown.dipole.position[0]


def assert_nothing_is_clipped(user):
    assert user.window.width() == 1366 and user.window.height() == 768
    for bar in user.panel.findChildren(QToolBar):
        assert not bar.findChild(QToolButton, "qt_toolbar_ext_button").isVisible()


def test_keys_that_outrun_the_study_judge_their_own_spikes(user, runs, tmp_path):
    panel = opened(user, runs[:2], tmp_path)
    assert panel.review.row == 0 and np.linalg.norm(fitted_at(panel) - LEFT.position) < 0.01
    user.press("J", "K")
    gate = threading.Event()
    user.desk.worker.submit("Wait", lambda: gate.wait(60))
    type_at_once(user, "Y", "2", "Y", "Y", "Ctrl+Z", "X", "Y", "4", "Y")
    assert panel.review.moment == Moment(1, runs[1][1][1])
    shown = panel.evidence.shown
    assert shown is None or shown.evoked.name.endswith(f"{runs[1][1][1] * 1e3:.10g} ms of run 2")
    page = panel.reading.panes["MEG"].page
    assert page is None or page.request.start == panel.reading.samples.start
    type_at_once(user, "X", "Y", "Y", "X", "3")  # Two keys more than there are spikes.
    assert (saved(user).verdicts == CANDIDATE).all()
    gate.set()
    user.wait()
    assert saved(user).verdicts.tolist() == [1, 1, -1, 1, 1, -1, 1, 1]
    assert [k for k, each in enumerate(saved(user).notes) if each.type != "spike"] == [1, 4]
    assert panel.progress.text() == "All reviewed: 6 accepted, 2 rejected"
    assert np.linalg.norm(fitted_at(panel) - MIRROR.position) < 0.01
    pane = panel.reading.panes["MEG"]
    flag = where(user.pixels(pane)[:16], "green")
    assert flag[:, 0].mean() == pytest.approx(pane.x_of(runs[1][1][3]), abs=2)
    assert_nothing_is_clipped(user)
    type_at_once(user, "U", "K", "U", "K", "U")
    user.close()
    with api.Study.open(tmp_path / "spikes.study") as study:
        assert study.result(study.context(study.graph[1]).spikes).verdicts[4:].tolist() == [
            1,
            0,
            0,
            0,
        ]


def test_the_next_spike_is_the_next_candidate_or_on_a_second_reading_the_very_next():
    verdicts = np.array([CANDIDATE, ACCEPTED, REJECTED, CANDIDATE, ACCEPTED])
    spikes, order = api.Spikes(np.arange(5) * 100, np.zeros(5), verdicts, 100.0, 900), [*range(5)]
    assert [after_a_verdict(spikes, order, k, [k]) for k in order] == [3, 2, 3, 0, None]
    assert after_a_verdict(spikes, order, 0, [0, 3]) is None
    assert [beside(spikes, order, None, Moment(0, 1.5), step) for step in (-1, 1)] == [1, 2]
    assert beside(spikes, order[::-1], 0, Moment(0, 0.0), 1) is None


@pytest.mark.slow
def test_the_fit_follows_the_time_and_the_channels_and_the_review_keeps_them(user, runs, tmp_path):
    panel = opened(user, runs[:1], tmp_path)
    evidence, peak = panel.evidence, runs[0][1][0]
    at_the_peak = evidence.shown
    assert len(at_the_peak.path) > 1 and "Template head" in evidence.facts.text()
    measured, modelled, residual = (each.values for each in evidence.maps[:3])
    assert measured == pytest.approx(modelled + residual) and residual.std() < measured.std() / 2
    assert len(where(user.pixels(evidence.slices.views[2]), "green")) > 20
    user.press(",", ",", ",")
    moved = peak + at_the_peak.time - 3 / 300
    assert saved(user).onsets[0] == pytest.approx(moved) and saved(user).notes[0].is_pinned
    assert evidence.shown.time == 0
    assert evidence.shown.dipole.amplitude < 0.95 * at_the_peak.dipole.amplitude
    user.choose(evidence.channels, "Left-temporal")
    assert saved(user).notes[0].channels == ("Left-temporal",)
    assert len(evidence.shown.dipole.channels) == 39
    stored = user.desk.study.run(api.inspect_spike, user.desk.graph[1], spike=f"{moved * 1e3:.3f}")
    assert user.desk.study.result(stored).dipoles.position[0] == pytest.approx(
        fitted_at(panel), abs=1e-3
    )


@pytest.mark.slow
def test_paging_marking_and_a_run_that_comes_later(user, runs, tmp_path):
    panel = opened(user, runs[:2], tmp_path)
    reading, review = panel.reading, panel.review
    user.press("X", "Y", "J", "J", "J")
    user.click(reading.strip, (reading.strip.x_of(0, 0.4), 20))
    assert review.row is None and panel.place.text().startswith("Between spikes  ·  run 1")
    user.press("Y")
    assert "no spike at the cursor" in user.messages[-1]
    user.press("Shift+S", "Y")
    marked = review.moment
    assert saved(user).moment(0) == marked and marked.time == pytest.approx(0.4, abs=0.03)
    assert saved(user).verdicts[:3].tolist() == [ACCEPTED, REJECTED, ACCEPTED]
    starts = [reading.samples.start]
    while review.moment.run == 0:
        user.press("Right")
        starts.append(reading.panes["MEG"].page.request.start)
    assert starts == [0, 900, 1800, 2700, 3300, 0]

    user.open(runs[2][0])
    panel = user.workspace("Spikes")
    assert "does not cover run3_raw.fif" in panel.notice.text
    user.click(panel.notice.button)
    assert len(saved(user).runs) == 3 and not panel.notice.text
    assert np.abs(saved(user).of_run(2).onsets[:, None] - runs[2][1]).min(axis=0).max() < 0.03
    user.click(user.step("Clinic", "Find spikes").run_button)
    spikes = saved(user)
    assert len(spikes.runs) == 3 and np.isfinite(spikes.scores[1:]).all()
    assert spikes.moment(0) == marked and spikes.verdicts[:3].tolist() == [1, -1, 1]

    user.desk.select(user.desk.graph[2])
    browse = user.workspace("Browse")
    assert browse.traces.spikes.onsets.tolist() == spikes.of_run(1).onsets.tolist()
    user.click_row(browse.spikes.table, 0)
    user.press("X")
    assert saved(user).of_run(1).verdicts[0] == REJECTED


@pytest.mark.slow
def test_the_gallery_sorts_by_side_and_judges_several_at_once(user, runs, tmp_path):
    panel = opened(user, runs, tmp_path)
    user.choose(panel.orders, "Side")
    gallery = panel.gallery
    assert gallery.isVisible() and [row % 2 for row in panel.order] == [0] * 6 + [1] * 6
    cells = [gallery.visualRect(gallery.model().index(k)).center() for k in (6, 11)]
    user.click(gallery.viewport(), cells[0])
    assert fitted_at(panel)[0] > 0.03
    user.click(gallery.viewport(), cells[1], Qt.KeyboardModifier.ShiftModifier)
    user.press("4", "X")
    assert saved(user).verdicts.tolist() == [CANDIDATE, REJECTED] * 6
    user.choose(panel.orders, "Type")
    assert panel.order == [*range(0, 12, 2), *range(1, 12, 2)]
    assert len(where(user.pixels(gallery), "red")) > 500
    assert_nothing_is_clipped(user)


@pytest.mark.slow
def test_spikes_are_a_scatter_and_show_only_in_their_own_runs(user, runs, tmp_path):
    opened(user, runs[:2], tmp_path)
    desk = user.desk
    desk.command("Template", lambda study: study.run(api.template_anatomy, study.graph[1]))
    user.wait()
    user.click(user.step("Clinic", "Fit spikes").run_button)
    fit, anatomy = desk.graph.holding(api.Dipoles)[0], desk.current(api.Anatomy)
    markers = markers_on(desk, anatomy, fit)
    assert sum(each.is_scatter for each in markers) == 7 and not any(e.is_trail for e in markers)
    for run, (_, peaks) in enumerate(runs[:2], 1):
        assert fits_to(desk, desk.graph[run])[0].dipoles.time == pytest.approx(peaks, abs=0.016)
    desk.select(fit, 5)
    assert desk.item(api.Recording).number == 2


@pytest.mark.slow
def test_twenty_spikes_are_reviewed_a_cluster_is_corrected_and_imaged(user, answer, tmp_path):
    for path in epilepsy.write_runs(tmp_path):
        user.open(path)
    user.workspace("Spikes")
    user.click(user.window.workspace.next_button)
    panel, keys = user.panel, 0
    assert {name for name, pane in panel.reading.panes.items() if pane.page} == {
        "MEG", "EEG", "ECG", "Sources",
    }  # fmt: skip
    assert_nothing_is_clipped(user)
    read, sides = [], []
    while (panel.review.spikes.verdicts == CANDIDATE).any():
        read.append(moment := panel.review.moment)
        times, foci = epilepsy.true_spikes(moment.run)
        nearest = np.abs(times - moment.time).argmin()
        pressed = ["X"]
        if abs(times[nearest] - moment.time) < 0.03:
            sides.append(foci[nearest])
            truth = np.array(epilepsy.FOCI[foci[nearest]].position) / 1e3
            assert np.linalg.norm(fitted_at(panel) - truth) < 0.02
            pressed = ["2", "Y"] if foci[nearest] else ["Y"]
        user.press(*pressed)
        keys += len(pressed)
    spikes = saved(user)
    assert len(sides) >= 20 and {each.run for each in read} == {0, 1, 2} and keys <= 2 * len(read)
    assert read == list(map(spikes.moment, range(len(spikes))))
    assert np.count_nonzero(spikes.verdicts == ACCEPTED) == len(sides)

    user.press("C")
    page = panel.clusters
    user.click(page.cluster_button)
    left, right = sides.count(0), sides.count(1)

    def table():
        return [(each[0].split()[0], each[1]) for each in page.table.rows]

    assert table() == [("Left", left), ("Right", right)] and not page.notice.text
    assert_nothing_is_clipped(user)
    markers = page.slices.views[0].head.markers
    assert sum(each.is_scatter for each in markers) == left + right
    assert sum(each.is_trail for each in markers) == len(page.found.paths[0])
    user.press("X")
    assert "under Finding" in user.messages[-1] and (saved(user).verdicts == spikes.verdicts).all()
    for verb, verdict in [("Accept", "accepted"), ("Undecide", "proposed")]:
        page.table.selectAll()
        user.pick(page.verdict_button.menu(), f"{verb} the 2 clusters")
        assert [each[-1] for each in page.table.rows] == [verdict] * 2
    user.click_row(page.table, 0)
    user.click_row(page.members, 0)
    user.pick(page.move_button.menu(), "No cluster")
    assert table() == [("Left", left - 1), ("Right", right), ("In", 1)]
    user.click_row(page.table, 2)
    user.click_row(page.members, 0)
    user.pick(page.move_button.menu(), "A new cluster")
    assert table() == [("Left", left - 1), ("Right", right), ("Left", 1)]
    user.click_row(page.table, 2)
    user.click_row(page.members, 0)
    user.pick(page.move_button.menu(), "Left")
    assert table() == [("Left", left), ("Right", right)]
    user.click_row(page.table, 0)
    user.trigger(page.commands["split"])
    halves = [k for k, (side, _) in enumerate(table()) if side == "Left"]
    assert len(halves) == 2
    for place in halves:
        cell = page.table.visualRect(page.table.model().index(place, 0)).center()
        held = Qt.KeyboardModifier.ControlModifier if place != halves[0] else Qt.KeyboardModifier(0)
        user.click(page.table.viewport(), cell, held)
    user.trigger(page.commands["merge"])
    assert table() == [("Left", left), ("Right", right)]
    user.click_row(page.table, 1)
    answer("Second focus")
    user.trigger(page.commands["rename"])
    user.click_row(page.members, 0)
    user.press("X")
    assert "out of date" in page.notice.text and not page.commands["image"].isEnabled()
    user.click(page.notice.button)
    assert table() == [("Left", left), ("Second", right - 1)] and not page.notice.text

    user.trigger(page.commands["image"])
    assert user.window.workspace.kind.title == "Sources" and user.desk.evoked.name == "Second focus"
    estimate = user.desk.current(api.SourceEstimate)
    assert estimate.condition == "Second focus" and user.desk.evoked.trials == right - 1
    assert estimate.sources.positions[np.abs(estimate.at(0.0)).argmax(), 0] > 0.03
    fields = user.workspace("Field maps")
    user.desk.cursor.set_latency(0.0)
    user.press("F")
    dipole = fields.dipoles_now()[-1][0]
    assert np.linalg.norm(dipole.position[0] * 1e3 - epilepsy.FOCI[1].position) < 12


@pytest.mark.slow
def test_measured_eeg_alone_has_its_montage_and_voltage_maps(user, data):
    user.open(data / "epilepsy" / "temporal_spikes_raw.fif")
    user.workspace("Spikes")
    user.click(user.window.workspace.next_button)
    panel = user.panel
    panes = panel.reading.panes
    assert [name for name, pane in panes.items() if pane.isVisible()] == ["EEG", "Sources"]
    assert len(panes["EEG"].look.titles) >= 16 and len(panes["Sources"].look.titles) == 29
    assert panel.evidence.measured.caption == "EEG measured"
    for mark in (each for each in panel.reading.shown.annotations if each.label == "spike"):
        panel.review.go_to(Moment(0, mark.onset))
        user.press("S")
        assert panel.review.moment.time == pytest.approx(mark.onset, abs=0.05)
        assert fitted_at(panel)[0] < 0
    user.press("C")
    user.click(panel.clusters.cluster_button)
    assert "provisional" in panel.clusters.notice.text
    user.trigger(panel.clusters.commands["spikes"])
    assert np.count_nonzero(saved(user).verdicts == ACCEPTED) == panel.clusters.table.rows[0][1]
