import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest

from tests.support.window import where
from workbench import api


@pytest.fixture
def panel(demo):
    return demo.workspace("Sources")


def labels(panel):
    return [each.item.label for each in panel.display.excerpts]


def alone(user, panel):
    """Only the demo's sLORETA of the right median nerve, whose source is on the left."""
    user.pick(panel.compare.menu(), "MCE")
    assert labels(panel) == ["sLORETA, Right median nerve"]
    return user.desk.result(panel.display.active.item)


def enter(user, box, text):
    user.type(box, text)
    QTest.keyClick(box, Qt.Key.Key_Return)
    user.wait()


def test_a_left_source_colours_the_left_hemisphere_and_a_click_gives_its_waveform(demo, panel):
    estimate, scene = alone(demo, panel), panel.scene
    demo.choose(panel.sides, "Top")
    pixels = demo.pixels(scene)[:-40]  # Without the colour key.
    red = where(pixels, "red")
    assert len(red) > 300
    assert np.mean(red[:, 0] < scene.width() / 2) > 0.95
    demo.choose(panel.sides, "Left")
    ranked = np.argsort(-estimate.at(0.035))[5:60]
    row = next(int(each) for each in ranked if scene.screen_position(0, int(each)))
    demo.click(scene.plotter, scene.screen_position(0, row))
    [pane] = panel.display.plot.panes
    np.testing.assert_allclose(pane.values[0], estimate.read(rows=[row])[0], rtol=1e-4)
    assert pane.title == "Near left precentral gyrus (template)"
    for view in panel.display.slices.sets[0]:
        np.testing.assert_array_equal(view.point, estimate.sources.positions[row])
    axial = panel.display.slices.sets[0][2]
    assert np.median(where(demo.pixels(axial), "red")[:, 0]) < axial.width() / 2


@pytest.mark.slow
def test_methods_and_conditions_stand_side_by_side_at_one_time(demo, panel):
    demo.pick(panel.compare.menu(), "Add MNE")
    demo.pick(panel.compare.menu(), "Add Tone")
    assert [each.partition(",")[0] for each in labels(panel)] == ["sLORETA", "MCE", "MNE", "MNE"]
    plot = panel.display.plot
    demo.click(plot, (plot.x_of(0.1), 60))
    for pane, excerpt in zip(panel.scene.panes, panel.display.excerpts, strict=True):
        wanted = excerpt.estimate.at(demo.desk.cursor.latency) * excerpt.estimate.factor
        np.testing.assert_allclose(pane.values, wanted, rtol=1e-3, atol=1e-5)
    assert panel.scene.panes[2].scale == panel.scene.panes[3].scale != panel.scene.panes[0].scale
    count = len(demo.desk.graph)
    demo.choose(panel.conditions, "Right median")  # That one exists, and is not made again.
    assert (len(demo.desk.graph), len(labels(panel))) == (count, 3)
    demo.press("Ctrl+Z", "Ctrl+Z")
    assert len(demo.desk.graph) == count - 2
    assert all("MNE" not in each for each in labels(panel))


@pytest.mark.slow
def test_thresholds_by_value_percentile_and_corrected_p(demo, panel):
    estimate, tools = alone(demo, panel), panel.tools
    before = len(where(demo.pixels(panel.scene), "red"))
    enter(demo, tools.threshold, "30")
    assert panel.scene.panes[0].scale.low == 30
    assert len(where(demo.pixels(panel.scene), "red")) < 0.6 * before
    enter(demo, tools.threshold, "high")
    assert "must be a number" in tools.error.text
    demo.choose(tools.way, "Percentile")
    assert np.mean(estimate.at(0.035) >= panel.scene.panes[0].scale.low) == pytest.approx(
        0.05, 0.02
    )
    demo.choose(tools.way, "Corrected p")
    [wanted] = api.corrected_threshold(estimate, 0.05).column("threshold")
    assert panel.scene.panes[0].scale.low == pytest.approx(wanted)
    assert "p = 0.05" in tools.reason.text()
    demo.choose(panel.methods, "MCE")
    assert not tools.reason.isVisible()


@pytest.mark.slow
def test_regions_are_made_by_click_label_threshold_and_brush(demo, panel):
    estimate, tools, scene = alone(demo, panel), panel.tools, panel.scene
    demo.click_row(tools.peaks, 0)
    peak = int(estimate.at(0.035).argmax())
    for text in ("Around point", "This label", "Coloured"):
        demo.click(tools.buttons[text])
        regions = demo.desk.current(api.Regions)
        assert peak in regions.items[0].rows and peak in scene.panes[0].outline
        wanted = api.region_waveforms(estimate, [regions])
        np.testing.assert_allclose(panel.display.plot.panes[0].values, wanted.values, rtol=1e-5)
    demo.click(tools.buttons["Waveforms"])
    assert demo.desk.graph.holding(api.Waveforms)
    demo.trigger(panel.brush)
    middle = scene.plotter.rect().center()
    demo.drag(scene.plotter, [(middle.x() + step, middle.y()) for step in range(0, 60, 10)])
    [patch] = demo.desk.current(api.Regions).items
    assert len(patch.rows) > 2 and (estimate.sources.positions[patch.rows, 0] < 0).all()
    demo.click(tools.buttons["Point spread"])
    assert "point-spread" in labels(panel)[1] and scene.panes[1].values.max() == pytest.approx(100)


@pytest.mark.slow
def test_playback_and_a_movie(demo, panel, answer, tmp_path):
    alone(demo, panel)
    plot = panel.display.plot
    plot._span = (0.02, 0.035)  # As the wheel would.
    answer(tmp_path / "sources.gif")
    demo.trigger(panel.player.record)
    with Image.open(tmp_path / "sources.gif") as movie:
        assert movie.n_frames == len(plot.shown_times) > 5
    demo.trigger(panel.player.play)
    QTest.qWait(200)
    assert demo.desk.cursor.latency != 0.035
    demo.workspace("Average")
    assert not panel.player.play.isChecked()


@pytest.mark.slow
def test_one_button_images_measured_data_on_the_template_and_says_so(user, data):
    user.open(data / "vectorview/left_auditory-ave.fif")
    user.workspace("Sources")
    user.click(user.window.workspace.next_button)
    assert "Template head" in user.window.workspace.notice.text
    assert user.window.workspace.notice.head_button.isVisible()
    assert not any("Template" in text for item in user.desk.graph for text in item.doubts)
    assert {name.split()[1] for name, _ in user.panel.tools.peaks.rows[:3]} == {"left", "right"}
    user.press("Ctrl+Z")
    assert [each.step for each in user.desk.graph] == ["read", "baseline"]


def test_a_lattice_shows_on_slices_with_its_tuning_curve(user, data):
    user.open(data / "vectorview/left_auditory-ave.fif")
    subject = data / "subjects/sample"
    trans = next((data / "vectorview").glob("sample_audvis*trans.fif"))
    averages = user.desk.item(api.Averages)
    user.desk.command(
        "Forward",
        lambda study: study.run(
            api.forward, averages, subject, trans, sphere=(0, 0, 40), kind="volume", spacing=10
        ),
    )
    user.wait()
    user.workspace("Sources")
    user.choose(user.form.fields["regularisation"].choice, "By the L-curve")
    user.click(user.form.run_button)
    panel = user.panel
    assert not panel.scene.isVisible() and panel.tools.curve.isVisible()
    coronal = panel.display.volumes.sets[0][0]
    red, at = where(user.pixels(coronal), "red"), coronal.pixels(panel.display.point)
    assert len(red) > 100 and np.linalg.norm(red - at, axis=1).min() < 40


@pytest.mark.slow
def test_a_new_image_opens_at_its_peak_with_the_camera_on_it(demo, panel):
    alone(demo, panel)
    demo.choose(panel.sides, "Bottom")
    demo.choose(panel.conditions, "Tone")
    estimate = panel.display.active.estimate
    row, sample = np.unravel_index((values := estimate.read()).argmax(), values.shape)
    assert demo.desk.cursor.latency == pytest.approx(estimate.times[sample])
    for view in panel.display.slices.sets[0]:
        np.testing.assert_array_equal(view.point, estimate.sources.positions[row])
    assert panel.scene.screen_position(0, int(row)) and panel.sides.value != "Bottom"
    assert len(where(demo.pixels(panel.scene), "red")) > 300
    demo.desk.cursor.set_latency(0.11)
    demo.choose(panel.methods, "dSPM")  # Another method is compared at the same time.
    assert demo.desk.cursor.latency == 0.11
    image = panel.display.active.item
    demo.desk.reveal(demo.desk.graph.holding(api.Dipoles)[2])  # At 35 ms, before the tone's.
    demo.desk.reveal(image)
    demo.wait()
    assert demo.desk.cursor.latency == pytest.approx(0.1, abs=0.01)
    for row in range(0, len(estimate.sources), 97):  # Midline and underside too.
        panel.scene.look(panel.scene.view_of(0, row))
        sheet, vertex = panel.scene.panes[0].seat(row)
        assert sheet.shape("inflated")[1][vertex] @ panel.scene.camera.axes[2] > 0.3


@pytest.mark.slow
def test_four_panes_make_a_square_and_each_has_one_colour_bar(demo, panel):
    def keys():
        demo.wait()
        return ["key" in pane.captions.names for pane in panel.scene.panes]

    bars = panel.display.scales
    assert keys() == [False] * 2 and panel.isAncestorOf(bars)
    demo.pick(panel.compare.menu(), "Add MNE")
    demo.pick(panel.compare.menu(), "Add Tone")
    boxes = [pane.box for pane in panel.scene.panes]
    assert len({box.x() for box in boxes}) == len({box.y() for box in boxes}) == 2
    assert min(box.height() for box in boxes) > 200
    assert keys() == [True] * 4 and panel.tools.isAncestorOf(bars)
    assert [bar.unit for bar in bars.bars if bar.isVisible()] == ["MNE (nAm)"]
