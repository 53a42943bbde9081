"""The coarse mesh that stands in for a fine cortex while it is turned or played."""

import threading
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF
from PySide6.QtTest import QTest

from tests.gui.views.test_cortex import LEFT_TEMPLE, pixels, scene  # noqa: F401
from tests.support.window import LEFT, PLAIN
from workbench.core.anatomy.source_spaces.placing import cortical_space
from workbench.gui.desk.workers import Worker
from workbench.gui.views.cortex import motion, pane
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.export.files import image_of
from workbench.gui.views.export.paper import Paper
from workbench.io.anatomy.template import template

SCALE = ColourScale(0.9, 1.0, signed=True)


@cache
def sources():
    return cortical_space(template(), 0.004)


@pytest.fixture
def fine(scene, qtbot, monkeypatch):  # noqa: F811
    """The template counts as fine here, and only the test ends a motion."""
    threads, coarsened = [], pane.coarsened
    monkeypatch.setattr(pane, "_FINE_FROM", 5000)
    monkeypatch.setattr(pane, "_COARSE_VERTICES", 700)
    monkeypatch.setattr(
        pane,
        "coarsened",
        lambda *given: threads.append(threading.current_thread()) or coarsened(*given),
    )
    scene.motion._pause.setInterval(60_000)
    scene.set_panes([(sources(), "dSPM")])
    scene.set_values(0, np.zeros(len(sources())), SCALE)
    scene.frame()
    qtbot.waitUntil(lambda: not scene.findChild(Worker).jobs)
    assert len(threads) == 2 and threading.main_thread() not in threads
    return scene


def on_screen(view, qtbot):
    qtbot.waitUntil(lambda: not view._timer.isActive())
    return pixels(view.grab().toImage())


def changed(first, second):
    return (first != second).any(axis=2).mean()


def after_a_pause(view, qtbot):
    with qtbot.waitSignal(view.motion.ended):
        view.motion._pause.setInterval(motion._PAUSE_MS // 10)
    return on_screen(view, qtbot)


def peak(row, height=1.0):
    return height * (np.arange(len(sources())) == row)


def test_it_turns_coarse_and_rests_is_picked_and_printed_in_full(fine, qtbot):
    fine.set_surface("white")
    fine.set_values(0, np.sin(90 * sources().positions[:, 1]), SCALE)
    QTest.mousePress(fine.plotter, LEFT, PLAIN, QPoint(300, 200))
    QTest.mouseMove(fine.plotter, QPoint(340, 210))
    QTest.mouseRelease(fine.plotter, LEFT, PLAIN, QPoint(340, 210))
    moving, paper = on_screen(fine, qtbot), Paper(80, dpi=100)
    figure = pixels(image_of(fine.exporter, paper))
    points = [QPointF(x, 220) for x in range(220, 420, 10)]
    vertices = [fine.vertex_at(0, point) for point in points]
    assert fine.motion.is_on and not changed(moving, on_screen(fine, qtbot))
    resting = after_a_pause(fine, qtbot)
    assert changed(moving, resting) > 0.1
    brains = [(each != each[0, 0]).any(axis=2) for each in (moving, resting)]
    assert (brains[0] != brains[1]).sum() < 0.08 * brains[1].sum()
    fine.set_panes([(replace(sources()), "dSPM")])  # A new pane, with no coarse mesh yet.
    fine.set_values(0, np.sin(90 * sources().positions[:, 1]), SCALE)
    assert not changed(resting, pixels(fine.frame()))
    assert not changed(figure, pixels(image_of(fine.exporter, paper)))
    assert all(vertices) and vertices == [fine.vertex_at(0, point) for point in points]


def test_playing_is_coarse_from_its_second_step_and_a_movie_never(fine, qtbot):
    fine.set_values(0, peak(7), SCALE)
    full = on_screen(fine, qtbot)
    for row in (8, 7):
        fine.set_values(0, peak(row), SCALE)
        playing = on_screen(fine, qtbot)
    assert changed(playing, full) > 0.05
    assert not changed(pixels(fine.frame()), full)
    for _ in range(2):  # The same values again are no motion.
        fine.set_values(0, peak(7), SCALE)
        assert not changed(on_screen(fine, qtbot), full)


def test_one_source_over_the_threshold_shows_while_playing(fine, qtbot):
    near = np.argsort(np.linalg.norm(sources().positions - LEFT_TEMPLE, axis=1))[:40:4]
    places = {row: fine.screen_position(0, row) for row in near.tolist()}
    assert all(places.values())
    fine.motion.changed(more_follows=True)
    for number, (row, place) in enumerate(places.items()):
        sign = (-1) ** number
        fine.set_values(0, peak(row, sign), SCALE)
        x, y = place.x(), place.y()
        around = on_screen(fine, qtbot)[y - 20 : y + 20, x - 20 : x + 20]
        assert (sign * (around[..., 0] - around[..., 2]) > 60).any()
    assert fine.motion.is_on
