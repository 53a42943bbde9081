"""Single trials and behaviour in the window."""

import csv

import numpy as np
import pyqtgraph as pg
import pytest
from PySide6.QtCore import QPointF
from PySide6.QtTest import QTest

from tests.support import simulate
from tests.support import single_trials as truth
from tests.support.window import where

AMPLITUDES, LATENCIES, LEVELS, HITS = truth.detection_task(40)


@pytest.fixture
def page(user, tmp_path):
    raw = truth.raw_of(truth.bumps(AMPLITUDES, LATENCIES))
    user.open(simulate.saved(raw, tmp_path / "task_raw.fif"))
    menu = next(each for each in user.window.menuBar().actions() if each.text() == "Plugins").menu()
    menu.popup(user.window.pos())
    own = next(each for each in menu.actions() if each.text() == "Single-trial analysis").menu()
    menu.close()
    user.pick(own, "Virtual sensor")
    user.fill("window", "-100", "300")
    user.fill("time", "150")
    user.press("Return")
    return user.panel.page


def test_trials_are_sorted_picked_and_measured(user, page, tmp_path, monkeypatch):
    image = page.image
    assert np.corrcoef(image.latencies, LATENCIES[image.shown - 1])[0, 1] > 0.95
    assert (np.diff(image.latencies) >= 0).all()
    user.choose(page.sorting, "By amplitude")
    box, red = image.box, where(user.pixels(image), "red")
    red = red[(red[:, 0] > box.left()) & (red[:, 0] < box.right() - 2)]
    assert (np.median(red[:, 0]) - box.left()) / box.width() == pytest.approx(250 / 400, abs=0.03)
    assert np.median(red[:, 1]) > box.center().y()
    user.click(image, (box.center().x(), box.bottom() - 2))
    assert f"Trial {AMPLITUDES.argmax() + 1}:" in page.mean.plotItem.titleLabel.text
    assert user.desk.cursor.latency == pytest.approx(0.1, abs=0.005)
    image.exporter.save(tmp_path / "image.csv")
    titles = next(csv.reader((tmp_path / "image.csv").read_text().splitlines()))
    assert titles[-1].startswith(f"trial {AMPLITUDES.argmax() + 1}:")

    def at(time):
        view = page.mean.getViewBox()
        return page.mean.mapFromScene(
            view.mapViewToScene(QPointF(time, view.viewRect().center().y()))
        )

    # pyqtgraph drops mouse moves that come faster than a hand makes them.
    monkeypatch.setitem(pg.CONFIG_OPTIONS, "mouseRateLimit", 0)
    for time in (148, 150):  # The span takes a drag only once the pointer is over it.
        QTest.mouseMove(page.mean.viewport(), at(time))
        user.wait()
    user.drag(page.mean.viewport(), [at(time) for time in (150, 120, 90, 50)])
    assert page.span[1] < 120 and image.latencies.max() <= page.span[1] + 1e-6
    span = page.span
    user.click(page.measure)
    listed = next(item for item in user.desk.graph if item.step == "trial-peaks")
    assert max(user.desk.result(listed).column("latency_ms")) == pytest.approx(span[1])


def test_behaviour_is_joined_and_compared(user, page, tmp_path):
    user.click(page.behaviour)
    user.fill("table", str(truth.write_behaviour(tmp_path / "log.csv", LEVELS, HITS)))
    user.press("Return")
    user.choose(page.sorting, "By level")
    assert LEVELS[page.image.shown - 1].tolist() == sorted(LEVELS)
    assert page.image.hits.tolist() == HITS[page.image.shown - 1].tolist()
    user.click(page.behaviour)
    shown = user.panel.page
    rates = [100 * HITS[k == LEVELS].mean() for k in range(1, 6)]
    assert shown.rates.series["Hits"][1] == pytest.approx(rates)
    assert shown.table.rows[0][3] > 2 * shown.table.rows[0][4] > 0
    assert len(where(user.pixels(shown.rates), "blue")) > 100
    user.press("Ctrl+Z")
    assert user.panel.page is page
