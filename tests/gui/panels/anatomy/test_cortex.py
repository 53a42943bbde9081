"""The cortex that follows Segment in the background."""

import numpy as np
import pytest
from PySide6.QtGui import QColor

from tests.support.own_cortex import UNSURE_AT, UNSURE_RADIUS, StandIns
from workbench import api
from workbench.core.anatomy.appearance import HATCH
from workbench.gui.views.head.picture import CORTEX


@pytest.fixture
def steps(user, data, monkeypatch):
    """The user has an average and a T1, and has just pressed Segment. The cortex is held up."""
    stand_ins, maker = StandIns(data, monkeypatch), user.desk.cortex
    maker.follows, maker.execute = True, lambda step, arguments: step(**arguments)
    user.not_awaited.append(maker.worker)
    stand_ins.held.set()
    user.open(data / "vectorview" / "left_auditory-ave.fif")
    user.open(stand_ins.t1)
    user.trigger(user.panel.segment)
    return stand_ins


def _let_finish(user, steps):
    steps.held.clear()
    awaited, user.not_awaited = user.not_awaited, []
    user.wait()
    user.not_awaited = awaited


def _cortices(user):
    return [each for each in user.desk.graph if each.step == "cortex"]


def _coloured(user, widget, colour, within=45):
    """The (x, y) of the pixels of about that colour."""
    apart = np.abs(user.pixels(widget) - QColor(colour).getRgb()[:3]).max(axis=2)
    return np.argwhere(apart < within)[:, ::-1]


def test_the_user_coregisters_meanwhile_and_then_gets_outlines_and_images(user, steps, qtbot):
    panel, background = user.panel, user.window.activity.background
    qtbot.waitUntil(lambda: background.isVisible() and background.bar.value() == 400)
    user.click(panel.place_button)
    fit = panel.head.fit_item
    assert fit and "being made" in panel.cortex_line.text.text() and not _cortices(user)

    _let_finish(user, steps)
    assert "is good: 93%" in panel.cortex_line.text.text() and steps.calls == 1
    assert panel.head.fit_item == fit and user.desk.focus.selected == fit.number
    assert user.desk.study.undoable.title == "Coregister" and panel.segment.text() == "Correct…"
    [cortex] = _cortices(user)
    nodes = user.window.tree.nodes
    assert nodes[cortex.number].parent() is nodes[panel.head.item.number]

    user.tab(panel.pages.tabBar(), "Position")
    user.desk.cursor.set_point(UNSURE_AT, panel.head.anatomy)
    view = panel.views.axial
    assert all(len(_coloured(user, view, CORTEX[name])) > 100 for name in ("white", "pial"))
    dots = view.positions(_coloured(user, view, CORTEX["unsure"], 20))
    assert len(dots) > 10 and np.linalg.norm(dots - UNSURE_AT, axis=1).max() < UNSURE_RADIUS + 0.008
    user.trigger(panel.cortex_outlines)
    assert not len(_coloured(user, view, CORTEX["pial"]))

    user.desk.reveal(cortex)
    red, green, blue = user.pixels(panel.views.scene).T
    assert np.count_nonzero((red > green + 60) & (blue > green + 20) & (red > blue + 30)) > 200

    user.desk.edit(
        "Forward", lambda edit: edit.run(api.forward, panel.head.measurement, spacing=20)
    )
    user.workspace("Sources")
    user.click(user.window.workspace.next_button)
    assert user.desk.current(api.SourceEstimate).sources.anatomy.cortex_quality
    assert "Template" not in user.window.workspace.notice.text
    for side, is_hatched in [("Left", True), ("Right", False)]:
        user.choose(user.panel.sides, side)
        hatches = _coloured(user, user.panel.scene, HATCH, 25)
        assert (np.count_nonzero(hatches[:, 1] > 40) > 60) == is_hatched
        assert (hatches[:, 1] < 40).any()  # The key.


@pytest.mark.slow
def test_an_image_made_meanwhile_stays_and_the_next_is_on_the_new_cortex(user, steps):
    user.click(user.panel.place_button)
    run = user.panel.head.measurement
    user.desk.edit("Forward", lambda edit: edit.run(api.forward, run, spacing=25))
    user.workspace("Sources")
    user.click(user.window.workspace.next_button)
    _let_finish(user, steps)
    notice = user.window.workspace.notice
    assert "Template cortex" in notice.text and "before the patient's own" in notice.text
    user.choose(user.panel.methods, "dSPM")
    assert user.desk.current(api.SourceEstimate).sources.anatomy.cortex_quality
    assert "cortex" not in notice.text and not user.desk.graph.stale


@pytest.mark.slow
def test_after_cancel_and_after_a_refusal_it_is_started_by_hand(user, steps, qtbot):
    panel, background = user.panel, user.window.activity.background
    qtbot.waitUntil(background.isVisible)
    assert not panel.make_cortex.isVisible()
    user.click(background.cancel_button)
    qtbot.waitUntil(panel.make_cortex.isVisible)
    assert "cancelled" in user.messages[-1] and "template" in panel.cortex_line.text.text()

    steps.refusal = "The slices are 5.5 mm thick."
    user.trigger(panel.make_cortex)
    _let_finish(user, steps)
    assert steps.refusal in user.window.error.text and not _cortices(user)
    user.click(panel.place_button)
    assert steps.refusal in panel.cortex_line.text.text()

    steps.refusal = ""
    user.step("Anatomy", "Make cortex")
    user.click(user.form.run_button)
    _let_finish(user, steps)
    assert panel.head.anatomy.cortex and "is good" in panel.cortex_line.text.text()
    user.press("Ctrl+Z")
    assert not _cortices(user) and panel.head.fit


@pytest.mark.slow
def test_it_follows_undo_redo_and_a_correction_and_stops_with_the_study(user, steps, qtbot):
    worker = user.desk.cortex.worker
    user.press("Ctrl+Z")
    qtbot.waitUntil(lambda: not worker.jobs)
    user.press("Ctrl+Shift+Z")
    _let_finish(user, steps)
    [first] = _cortices(user)

    steps.held.set()
    user.trigger(user.panel.segment)
    user.fill("skull_clearance", "4")
    user.click(user.form.run_button)
    user.desk.recompute()
    user.wait()  # It does not wait for the cortex.
    assert len(worker.jobs) == 1 and not user.panel.head.anatomy.cortex
    _let_finish(user, steps)
    [second] = _cortices(user)
    assert second.number == first.number and not user.desk.is_stale(second) and steps.calls == 3
    user.press("Ctrl+Z")
    assert _cortices(user) == [first] and not user.desk.graph.stale and not worker.jobs

    steps.held.set()
    user.desk.command(
        "Correct", lambda study: study.revise(user.panel.head.item, skull_clearance=5)
    )
    user.wait()
    [job], folder = worker.jobs, user.desk.study.folder
    user.desk.close_study()
    assert job.finished.is_set() and job.cancelled and not user.window.error.text
    user.open(folder)
    assert not worker.jobs and user.desk.is_stale(_cortices(user)[0])
