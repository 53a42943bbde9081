"""The plot of head movement."""

import numpy as np
import pytest
from PySide6.QtCore import QPointF

from tests.support import moving_head, simulate
from tests.support.window import where
from workbench.core.data import Recording
from workbench.gui.panels.cleaning.movement import MovementPage


@pytest.mark.slow
def test_movement_is_plotted_follows_the_cursor_and_is_marked(user, tmp_path):
    info = moving_head.coil_info()
    raw = moving_head.moving_raw(info, moving_head.path(info, 6), 6, interp="linear")
    user.open(simulate.saved(raw, tmp_path / "moving_raw.fif"))
    user.click(user.step("Clean", "Head positions").run_button)
    page = user.window.findChild(MovementPage)
    assert page.isVisible()
    times, distances = page.shift.series["Distance"]
    assert distances[-1] == pytest.approx(15, abs=0.2) and times[-1] == pytest.approx(5.85)
    assert page.shift.series["Up"][1][-1] == pytest.approx(-12, abs=0.2)
    assert page.turn.series["Angle"][1][-1] == pytest.approx(5, abs=0.2)
    before = user.pixels(page.shift)
    assert np.ptp(where(before, "green")[:, 0]) > 0.7 * page.shift.width()

    at = page.turn.mapFromScene(page.turn.getViewBox().mapViewToScene(QPointF(5.9, 1)))
    user.click(page.turn.viewport(), at)
    assert user.desk.cursor.moment == pytest.approx(5.9, abs=0.02)
    assert page.shift.line.value() == user.desk.cursor.moment
    assert "shifted 15.0 mm, turned 5.0°" in page.status.text()

    user.click(page.annotate)
    user.click(user.form.run_button)
    assert [mark.label for mark in user.desk.current(Recording).annotations] == ["BAD head far"]
    user.press("Ctrl+Z")
    assert user.desk.current(Recording).annotations == ()

    for ending in ("png", "svg", "csv"):
        page.shift.exporter.save(tmp_path / f"shift.{ending}")
    assert "Shift (mm)" in (tmp_path / "shift.csv").read_text(encoding="utf-8")
    assert "<polyline" in (svg := (tmp_path / "shift.svg").read_text("utf-8")) or "<path" in svg
