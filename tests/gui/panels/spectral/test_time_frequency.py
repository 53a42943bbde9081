import csv
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QToolBar

from tests.support.window import where
from workbench import api
from workbench.core.data.time_frequency import TimeFrequency
from workbench.core.spectral.time_frequency.sums import TrialSums
from workbench.demo import patient
from workbench.gui.panels.spectral.time_frequency.planes import TilePlanes, groups_of
from workbench.gui.views.time_frequency.image import TimeFrequencyImage
from workbench.study.steps.step import STEPS

MU, BURST = (0.15, 0.4, 9, 13), (0.15, 0.25, 34, 42)


def made(user):
    user.workspace("Rhythms")
    user.click(user.window.workspace.next_button)
    assert user.window.error.text == ""
    return user.panel.page


@pytest.fixture
def page(demo):
    return made(demo)


@pytest.fixture
def computed(monkeypatch):
    """One entry for each channel whose wavelets are computed."""
    calls, call = [], TrialSums.__call__
    monkeypatch.setattr(TrialSums, "__call__", lambda *given: calls.append(1) or call(*given))
    return calls


def drag(user, image, box):
    start, end = image.point_of(box[1], box[2]), image.point_of(box[0], box[3])
    user.drag(image, [start, (start + end) / 2, end])


def enter(user, box, text):
    user.type(box, text)
    QTest.keyClick(box, Qt.Key.Key_Return)
    user.wait()


def change(result, rows):
    power = result.raw("power", rows).astype(float).sum(axis=0)
    quiet = (result.times > result.baseline[0] - 1e-6) & (result.times < result.baseline[1] + 1e-6)
    return 100 * (power / power[:, quiet].mean(axis=1, keepdims=True) - 1)


def test_one_button_shows_the_left_hand_area_and_clicks_move_the_tile_and_cursor(
    demo, page, tmp_path
):
    result, tiles, image = page.planes.result, page.tiles, page.image
    assert (result.title, len(tiles.thumbnails)) == ("Right median nerve", 102)
    assert [tile.name for tile in tiles.tiles if not tile.rows] == [patient.BAD_CHANNEL]
    assert tiles.boxes()[tiles.enlarged].right() < tiles.width() / 2
    red = where(demo.pixels(tiles)[:-24], "red")  # Without the colour key.
    assert len(red) > 100
    assert np.mean(red[:, 0] < tiles.width() / 2) > 0.9
    row, column = np.unravel_index(image.values.argmax(), image.values.shape)
    assert result.frequencies[row] == pytest.approx(patient.BURST_FREQUENCY, abs=2)
    assert result.times[column] == pytest.approx(patient.BURST_LATENCY, abs=0.02)
    burst, mu = image.point_of(0.2, 38).toPoint(), image.point_of(0.22, 21).toPoint()
    pixels = demo.pixels(image)
    assert [pixels[at.y(), at.x()].argmax() for at in (burst, mu)] == [0, 2]

    number = next(k for k, tile in enumerate(tiles.tiles) if tile.name.startswith("MEG 1132"))
    demo.click(tiles, tiles.boxes()[number].center())
    rows = [result.row_of(name) for name in ("MEG 1132", "MEG 1133")]
    np.testing.assert_allclose(image.values, change(result, rows), atol=1e-2)
    demo.click(image, image.point_of(0.3, 20))
    demo.press("Up")
    assert demo.desk.cursor.latency == pytest.approx(0.3, abs=0.006)
    assert demo.desk.cursor.frequency == 21
    np.testing.assert_array_equal(image.time_course, image.values[21 - 6])
    for view, name in [(image, "image"), (tiles, "tiles")]:
        for ending in ("png", "svg", "csv"):
            view.exporter.save(tmp_path / f"{name}.{ending}")
        assert Image.open(tmp_path / f"{name}.png").size == (view.width(), view.height())
        assert "Hz" in (tmp_path / f"{name}.svg").read_text(encoding="utf-8")
    with (tmp_path / "image.csv").open(encoding="utf-8-sig") as file:
        titles, *lines = csv.reader(file)
    assert titles[2] == "MEG 1132 + MEG 1133: total power (%)"
    np.testing.assert_allclose(np.array(lines, float)[:, 2], image.values.ravel(), rtol=1e-4)
    assert demo.window.width() == 1366
    for bar in demo.panel.findChildren(QToolBar):
        assert bar.sizeHint().width() <= bar.width()
    assert demo.window.tabs.tabBar().sizeHint().width() <= demo.window.tabs.width()


@pytest.mark.slow
def test_the_channel_in_view_comes_first_and_baselines_compute_no_wavelet(
    demo, computed, monkeypatch
):
    shown, show = [], TimeFrequencyImage.show_plane
    monkeypatch.setattr(
        TimeFrequencyImage,
        "show_plane",
        lambda *given: shown.append((given[4], len(computed))) or show(*given),
    )
    demo.desk.cursor.select(["MEG 0433"])
    page = made(demo)
    assert shown == [("MEG 0432 + MEG 0433: total power", 2)]
    assert len(computed) == 203
    percent = page.image.values
    demo.choose(page.baseline.mode, "Decibels")
    assert page.image.unit == "dB"
    np.testing.assert_allclose(page.image.values, 10 * np.log10(1 + percent / 100), atol=1e-3)
    enter(demo, page.baseline.ends[1], "-200")
    assert page.planes.result.baseline == pytest.approx((-0.3, -0.2))
    for text, complaint in [("soon", "two times in ms"), ("-900", "baseline")]:
        enter(demo, page.baseline.ends[1], text)
        assert complaint in demo.window.error.text
        assert page.planes.result.baseline == pytest.approx((-0.3, -0.2))
    demo.click(page.image, page.image.point_of(0.1, 10))
    demo.press("Ctrl+Z", "Ctrl+Z")
    assert page.baseline.mode.value == "percent"
    np.testing.assert_array_equal(page.image.values, percent)
    demo.choose(page.baseline.mode, "No baseline")
    assert page.image.unit == "(fT/cm)²/Hz"
    demo.choose(page.measures, "Phase-locking")
    assert not page.baseline.isEnabled()
    assert 0.5 < page.image.values.max() <= 1
    assert len(computed) == 203
    demo.choose(page.groups, "Magnetometers")
    assert page.image.title.startswith("MEG 0431")


@pytest.mark.slow
def test_a_box_is_mapped_on_the_left_and_a_click_moves_the_seed(demo, page):
    drag(demo, page.image, MU)
    assert page.box == pytest.approx(MU, abs=0.006)
    result, cortex = page.planes.result, page.cortex
    rows = [result.row_of(name) for name in ("MEG 0432", "MEG 0433")]
    during = (result.times >= page.box[0]) & (result.times <= page.box[1])
    mean = page.map.values[page.map.names.index("MEG 0432 + MEG 0433")]
    assert mean == pytest.approx(change(result, rows)[3:8, during].mean(), rel=1e-3)
    assert np.median(where(demo.pixels(page.map)[:-45], "blue")[:, 0]) < page.map.width() / 2
    positions = cortex.map.sources.positions * 1e3
    assert cortex.map.unit == "%"
    assert np.linalg.norm(positions[cortex.map.values.argmin()] - in_mri(demo, (-36, 14, 96))) < 25
    demo.choose(cortex.sides, "Top")
    blue = where(demo.pixels(cortex.scene)[:-40], "blue")
    assert np.mean(blue[:, 0] < cortex.scene.width() / 2) > 0.7

    demo.choose(cortex.sides, "Left")
    drag(demo, page.image, BURST)
    demo.choose(cortex.mode, "Phase locking to a seed")
    first = cortex.scene.panes[0].marker
    assert cortex.map.values[first] == pytest.approx(1, abs=1e-3)
    far = np.argsort(positions[:, 1])
    seed = next(int(each) for each in far if cortex.scene.screen_position(0, int(each)))
    assert cortex.map.values[seed] < 0.5
    demo.click(cortex.scene.plotter, cortex.scene.screen_position(0, seed))
    assert cortex.map.values[seed] == pytest.approx(1, abs=1e-3)
    assert "Field spread" in cortex.notes.text()
    for mode in ("Phase locking to a seed", "The image's"):
        demo.choose(cortex.mode, mode)
        demo.click(cortex.keep)
        kept = demo.desk.result(list(demo.desk.graph)[-1])
        assert kept.title == cortex.map.title
        np.testing.assert_allclose(kept.values, cortex.map.values, rtol=1e-3, atol=1e-3)

    drag(demo, page.image, (0.92, 0.99, 6, 9))
    assert "edge zone" in page.map.message
    assert cortex.map is None
    assert not cortex.keep.isEnabled()
    demo.trigger(page.unbox)
    assert not page.map.isVisible()


def in_mri(user, head_mm):
    forward = user.desk.result(user.desk.graph.holding(api.Forward)[0])
    return forward.head_to_mri.move(np.array([head_mm]) / 1e3, "head")[0] * 1e3


@pytest.mark.slow
def test_a_bare_recording_needs_two_buttons_and_reopens_as_it_was(new_user, simulated_raw):
    user = new_user()
    user.open(simulated_raw)
    page = made(user)
    assert np.isfinite(page.image.values).all()
    user.choose(page.groups, "Magnetometers")
    drag(user, page.image, (0.05, 0.12, 9, 13))  # The stimuli are 300 ms apart.
    assert page.cortex.map is None
    user.click(page.cortex.make)
    assert len(where(user.pixels(page.cortex.scene)[:-40], "red")) > 50
    values, box, folder = page.image.values, page.box, user.desk.study.folder
    user.close()
    user = new_user()
    user.open(folder)
    assert user.panel.page.box == box
    np.testing.assert_allclose(user.panel.page.image.values, values, rtol=1e-4, atol=1e-2)


def test_measured_files_give_a_result_or_the_way_out(user, data):
    user.open(data / "vectorview" / "sample_audvis_raw.fif")
    user.workspace("Rhythms")
    workspace = user.window.workspace
    assert "no events" in workspace.explanation.text() and not workspace.next_button.isVisible()
    assert [each.isVisible() for each in workspace.rest_buttons.values()] == [True, True]
    user.open(data / "vectorview" / "test_elekta_3ch_raw.fif")
    page = made(user)
    assert len(user.desk.current(api.Events).histogram()) > 1
    assert not any("rejected" in each or "artefacts" in each for each in user.messages)
    assert np.isfinite(page.image.values).all()
    drag(user, page.image, MU)
    assert "no map" in page.map.message


def contrast():
    frequencies, times = np.arange(10.0, 30), np.linspace(-0.2, 0.6, 81)
    values = np.zeros((3, 20, 81))
    values[2, 5:10, 30:50] = -4
    return TimeFrequency.from_arrays(
        "A less B",
        ["SI", "SII", "<b>PPC"],
        frequencies,
        times,
        {"t value": values},
        unit="t",
        edges=np.full(20, 0.1),
        significant=values != 0,
    )


def test_regions_show_in_a_grid_with_their_outlines_and_edges(demo):
    @api.step("Regional contrast")
    def regional_contrast(recording: api.Recording) -> TimeFrequency:
        """A contrast with a known answer."""
        return contrast()

    recording = demo.desk.item(api.Recording)
    try:
        demo.desk.edit(
            "Test", lambda edit: edit.run(regional_contrast, recording), demo.desk.reveal
        )
        demo.wait()
        page = demo.panel.page
        image = page.image
        assert (image.title, image.unit) == ("<b>PPC: t value", "t")
        assert len(page.tiles.thumbnails) == 3
        pixels = demo.pixels(image)

        def along(start, end, frequency):
            left, right = (image.point_of(t, frequency).toPoint() for t in (start, end))
            return pixels[left.y(), left.x() : right.x()]

        assert len(where(along(0.15, 0.25, 17)[None], "blue")) == len(along(0.15, 0.25, 17))
        assert along(0.27, 0.32, 17).sum(axis=1).min() < 120
        assert np.ptp(along(0.3, 0.45, 25), axis=0).max() == 0
        assert np.ptp(along(0.51, 0.59, 25), axis=0).max() > 20
        drag(demo, image, (0.1, 0.3, 15, 19))
        assert page.box
        assert not page.map.isVisible()
        assert not page.cortex.isVisible()
    finally:
        del STEPS[regional_contrast.name]


@pytest.mark.parametrize(
    "name",
    [
        "vectorview/sample_audvis_raw.fif",
        "other-systems/neuromag122_test_file-raw.fif",
        "other-systems/kit/*.sqd",
        "other-systems/ctf/*.ds",
    ],
)
def test_every_channel_of_any_helmet_has_one_tile(data, name):
    sensors = api.read(sorted(data.glob(name))[0]).sensors
    names = sensors.names_of(sensors.of_kind("grad", "mag", "eeg"))
    values = {"power": np.ones((len(names), 2, 3))}
    result = TimeFrequency.from_arrays(
        "", names, np.arange(2.0), np.arange(3.0), values, unit=None, sensors=sensors
    )
    for each in (result, replace(result, sensors=None)):
        for _, group in groups_of(each):
            kinds = {"pairs": ["grad"], "meg": ["grad", "mag"]}.get(group, [group])
            planes = TilePlanes(each, "power", group)
            rows = sorted(row for tile in planes.tiles for row in tile.rows)
            assert rows == [row for row, kind in enumerate(each.kinds) if kind in kinds]
            assert (planes.sensors is None) == (group in ("eeg", "misc"))
