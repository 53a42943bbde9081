import numpy as np
import pytest
from PySide6.QtCore import QPoint

from tests.support import simulate
from tests.support.components import left_over, scene
from tests.support.window import where
from workbench import api


@pytest.fixture
def page(user, tmp_path):
    user.open(simulate.saved(scene().raw, tmp_path / "simulated_raw.fif"))
    form = user.step("Clean", "Independent components")
    user.click(form.run_button)
    assert user.panel.title == "Browse", user.messages
    return user.panel.tabs.page


def tick(user, page, number):
    user.click(page.rows.boxes[number], QPoint(7, 11))


def removed(user):
    return [each.name for each in user.desk.current(api.Recording).sensors.removed]


@pytest.mark.slow
def test_ticks_remove_components_and_can_be_undone(user, page):
    found = user.desk.current(api.Components)
    assert tuple(page.rows.shown[:2]) == found.suggested and removed(user) == []
    user.click(page.accept)
    assert left_over(user.desk.current(api.Recording).read(), scene()) < 0.3
    assert page.status.text().startswith("2 of 30 removed")
    other = page.rows.shown[2]
    tick(user, page, other)
    assert f"ICA {other}" in removed(user) and len(removed(user)) == 3
    user.press("Ctrl+Z")
    assert len(removed(user)) == 2 and not page.rows.boxes[other].isChecked()
    for number in found.suggested:
        tick(user, page, number)
    assert removed(user) == [] and not page.restore.isEnabled()


def test_a_component_shows_its_map_course_and_reason(user, page, tmp_path):
    found, rows = user.desk.current(api.Components), page.rows
    heart = found.artefacts.index("heart") + 1
    user.click(rows, (rows.x_of(4.0), rows.cell(heart).center().y()))
    assert user.desk.cursor.moment == pytest.approx(4.0, abs=0.05)
    assert page.reason.text().startswith("Heart? Follows ECG063")
    for _ in range(3):
        user.trigger(page.later)
    assert rows.courses.times[0] == 30
    course = rows.courses.values[heart - 1]
    assert abs(np.corrcoef(course, scene().heart[307, 6000:8000])[0, 1]) > 0.8
    hertz, density = page.spectrum.series[""]
    assert hertz[-1] == 40 and density == pytest.approx(np.sqrt(found.spectra[heart - 1]))

    # The left-hemisphere source must be painted on the left.
    noise = simulate.fixed_deviations(simulate.helmet_info())
    match = (scene().sources[:, [0]] / noise).T @ (found.patterns / noise)
    left = 1 + int((np.abs(match[0]) / np.linalg.norm(found.patterns / noise, axis=0)).argmax())
    rows.bar.setValue(rows.order.index(left))
    user.click(rows, (60, rows.cell(left).center().y()))
    picture = user.pixels(page.map)
    assert np.median(where(picture, "red")[:, 0]) < page.map.width() / 2
    for ending in ("png", "svg", "csv"):
        rows.exporter.save(tmp_path / f"rows.{ending}")
    table = np.loadtxt(tmp_path / "rows.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, heart], course, atol=1e-3)


@pytest.mark.slow
def test_marking_a_channel_bad_keeps_the_removal_and_offers_a_new_fit(user, page):
    user.click(page.accept)
    name = scene().recording.sensors.names[4]
    user.desk.adjust(api.Recording, api.mark_bad, lambda _: {"bad": [name]})
    user.wait()
    assert user.desk.current(api.Recording).sensors.bads == (name,) and len(removed(user)) == 2
    user.click(page.notice.button)
    assert name not in user.desk.current(api.Components).channels
    assert not page.notice.isVisible() and len(page.rows.removed) == 2
