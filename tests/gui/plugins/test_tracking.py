"""Tracking from the Plugins menu, and its page."""

import numpy as np
import pytest
from PySide6.QtCore import QPointF

from tests.support.sources import POSITIONS, average, bumps
from workbench import api


def tracked(user, data, path):
    api.write(data, path)
    user.open(path)
    bar = user.window.menuBar().actions()
    menu = next(each for each in bar if each.text().replace("&", "") == "Plugins").menu()
    menu.aboutToShow.emit()
    user.pick(
        next(each for each in menu.actions() if "tracking" in each.text()).menu(), "Track dip"
    )
    user.fill("particles", "2000")
    user.press("Return")
    return user.panel.page


def yellow(user, view):
    """Where the map is brightest, in mm."""
    red, green, blue = np.moveaxis(user.pixels(view)[..., :3].astype(int), 2, 0)
    # Each side sums the map along another axis, so only one of them need reach the scale's top.
    warmth = np.minimum(red, green) - blue
    assert warmth.max() > 50
    found = np.argwhere(warmth > 0.8 * warmth.max())
    point = view.getViewBox().mapSceneToView(QPointF(*found.mean(axis=0)[::-1]))
    return np.array([point.x(), point.y()]), found[:, 1].mean() / view.width()


@pytest.mark.slow
def test_tracking_and_looking(user, tmp_path):
    page = tracked(user, average(bumps(60, 200, None), 0.5), tmp_path / "x-ave.fif")
    assert np.array(page.table.rows)[:, 4:7] == pytest.approx(POSITIONS[:2] * 1e3, abs=5)
    for row, time in enumerate([0.06, 0.2]):
        user.click_row(page.table, row)
        assert user.desk.cursor.latency == pytest.approx(time, abs=0.012)
        assert "1 dipole," in page.verdict.text()
        for view in page.maps:
            place, across = yellow(user, view)
            assert place == pytest.approx(POSITIONS[row, list(view.side.axes)] * 1e3, abs=7)
            assert view.side.marks != "LR" or (across > 0.55) == (row == 1)
    user.click(page.courses, (float(page.courses.x_of(-0.1)), 50))
    assert "0 dipoles" in page.verdict.text() and np.nansum(page.maps[0].sums) < 0.1
    user.choose(page.when, "Map of all")
    for ending in ("csv", "svg", "png"):
        page.maps[0].exporter.save(tmp_path / f"map.{ending}")
    x, y, mass = np.loadtxt(tmp_path / "map.csv", delimiter=",", skiprows=1).T
    left = np.average([x, y], axis=1, weights=mass * (x < 0))
    assert left == pytest.approx(POSITIONS[0, :2] * 1e3, abs=5)
    assert "From above" in (tmp_path / "map.svg").read_text()


@pytest.mark.slow
def test_noise_alone_says_so(user, tmp_path):
    page = tracked(user, average(bumps(None, None, None)), tmp_path / "x-ave.fif")
    assert page.table.rows == () and page.courses.panes[0].values[0].min() > 0
    assert any("No source stands out" in message for message in user.messages)
