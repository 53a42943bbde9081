"""Figures of views, each on its own, and the dialog that asks for them."""

import re
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pyqtgraph as pg
import pytest
from matplotlib import colormaps
from PIL import Image
from PySide6.QtCore import QPoint, Qt
from PySide6.QtGui import QKeySequence
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QMenu

from tests.gui.views.test_cortex import pixels
from tests.support.lettering import spoilt_words, words_of
from tests.support.window import LEFT, where
from workbench import api
from workbench.gui import application
from workbench.gui.toolkit import dialogs
from workbench.gui.toolkit.theme import theme
from workbench.gui.views.canvas import Canvas, write
from workbench.gui.views.export.dialog import FigureDialog
from workbench.gui.views.export.exporter import plots_in
from workbench.gui.views.export.files import image_of
from workbench.gui.views.export.paper import Paper
from workbench.gui.views.head import slices
from workbench.gui.views.maps import painting
from workbench.gui.views.plot import Plot
from workbench.gui.views.time_frequency.image import TimeFrequencyImage
from workbench.gui.views.time_frequency.scale import PlaneScale
from workbench.gui.views.waveforms.butterfly import Butterfly, Pane

TIMES = np.linspace(-0.1, 0.4, 51)
DRAFT = Paper(dpi=200)


@pytest.fixture
def shown(qapp, qtbot):
    application.configure(qapp)

    def show(view):
        qtbot.addWidget(view)
        view.resize(700, 300)
        view.show()
        qtbot.waitExposed(view)
        view.grab()
        QApplication.processEvents()  # A plot's axes settle after its first painting.
        return view

    yield show
    theme.apply("light")


@pytest.fixture
def plane(shown):
    """A halving, no change, a doubling and a rise by sixteen, side by side."""
    view = shown(TimeFrequencyImage())
    values = np.tile([-50.0, 0, 100, 1500], (2, 1))
    scale = PlaneScale.covering(values, True, unit="%")
    view.show_plane(
        np.arange(4) / 10, np.array([10, 20]), values, "<Power>", "%", True, limits=scale
    )
    view.set_cursor(0.1, 10)
    return view


def figure(view, paper=DRAFT):
    return pixels(image_of(view.exporter, paper))


def holds(picture, colour):
    return int((np.abs(picture - colour.getRgb()[:3]).max(axis=2) < 3).sum())


def has_violet(picture):
    return (picture[..., [0, 2]].min(axis=2) - picture[..., 1] > 60).any()


def cells(picture):
    """The colours at the middles of the plane's four columns."""
    height, width, _ = picture.shape
    return picture[height // 3, (width * np.array([0.2, 0.38, 0.56, 0.74])).astype(int)]


def butterfly():
    view = Butterfly()
    view.show_panes(TIMES, [Pane("MEG", "fT", np.sin(20 * TIMES)[None], ["a"], [theme.series(0)])])
    view.set_time(0.2)
    return view


def curve():
    view = Plot("Curve")
    view.begin("Time (s)", "Size", "Title")
    view.add_curve("a", TIMES, np.sin(20 * TIMES), theme.series(0))
    view.addItem(pg.InfiniteLine(0.2, pen=pg.mkPen(theme.colour("cursor"), width=2)))
    return view


@pytest.mark.parametrize("make", [butterfly, curve])
def test_a_figure_is_on_white_without_the_cursor_and_leaves_the_view_alone(shown, make):
    light, ink = figure(shown(make())), theme.series(0)
    theme.apply("dark")
    view = shown(make())
    before = pixels(view.grab().toImage())
    dark = figure(view)
    assert has_violet(before) and before[1, 1].max() < 50
    assert np.array_equal(dark, light) and not has_violet(dark) and dark[1, 1].min() == 255
    assert np.array_equal(pixels(view.grab().toImage()), before)
    # A line is as wide in millimetres at any resolution, and has a soft edge.
    fine, finer = (figure(view, Paper(dpi=dpi)) for dpi in (300, 600))
    blues = [len(where(each, "blue")) for each in (fine, finer)]
    assert blues[1] / blues[0] == pytest.approx(3.7, abs=0.5) and 0 < holds(finer, ink) < blues[1]


@pytest.mark.parametrize("unit", [1e-26, 1, 1e9])
def test_a_zoomed_curve_fills_its_axes_and_no_more_in_any_unit(shown, unit):
    view = shown(Plot("Curve"))
    view.begin("x", "y")
    view.add_curve("", TIMES, TIMES * unit, theme.series(0))
    view.setRange(xRange=(0, 0.3), yRange=(0, 0.3 * unit), padding=0)
    picture = figure(view)
    corners = np.percentile(where(picture, "blue") / picture.shape[1::-1], [0, 100], axis=0)
    (left, top), (right, bottom) = corners
    assert 0.08 < left < 0.3 and right > 0.97 and top < 0.03 and 0.75 < bottom < 0.9


def test_views_own_inks_are_not_taken_for_the_dark_themes(shown):
    theme.apply("dark")
    turned = theme.inks_in("light")
    assert not {each.rgb() & 0xFFFFFF for each in (painting.INK, slices._INK)} & turned.keys()


def test_each_format_states_its_size(plane, tmp_path):
    paper = Paper(85, 60, 300)
    for ending in ("png", "tif", "svg", "pdf"):
        plane.exporter.save(tmp_path / f"a.{ending}", paper)
    for ending in ("png", "tif"):
        with Image.open(tmp_path / f"a.{ending}") as image:
            assert image.size == (1004, 709) and image.info["dpi"] == pytest.approx(
                (300, 300), 1e-4
            )
    svg = ET.parse(tmp_path / "a.svg").getroot()
    assert (svg.get("width"), svg.get("height")) == ("85mm", "60mm")
    assert "<Power>" in [each.text for each in svg.iter()]
    page = re.search(rb"/MediaBox \[0 0 (\S+) (\S+?)\]", (tmp_path / "a.pdf").read_bytes())
    assert [float(each) * 25.4 / 72 for each in page.groups()] == pytest.approx([85, 60], abs=0.2)
    with pytest.raises(api.InputError, match="must end in"):
        plane.exporter.save(tmp_path / "a.jpg")


@pytest.mark.parametrize(("width", "points"), [(85, 7), (170, 7), (170, 12)])
def test_text_has_the_size_that_was_asked_for(plane, tmp_path, width, points):
    plane.exporter.save(tmp_path / "a.svg", Paper(width, font_size=points))
    svg = ET.parse(tmp_path / "a.svg").getroot()
    [(group, text)] = [(g, each) for g in svg.iter() for each in g if each.text == "Hz"]
    scale = np.hypot(*map(float, re.findall(r"[-\d.e]+", group.get("transform"))[:2]))
    millimetres = (
        float(text.get("font-size")) * scale * width / float(svg.get("viewBox").split()[2])
    )
    assert millimetres * 72 / 25.4 == pytest.approx(points, rel=0.01)


def test_a_halving_is_as_deep_as_a_doubling(plane):
    assert (plane.scale.low, plane.scale.high) == pytest.approx((-93.75, 1500))
    fall, none, rise, _ = cells(figure(plane, replace(DRAFT, colours="RdBu_r")))
    expected = colormaps["RdBu_r"]([0.375, 0.5, 0.625], bytes=True)[:, :3]
    assert np.abs([fall, none, rise] - expected).max() <= 3
    texts = "".join(text for text, _ in words_of(plane.exporter, DRAFT)[0])
    assert "−75" in texts and "+300" in texts
    ratios = PlaneScale.covering(np.array([0.5, 3]), True, unit="× baseline")
    assert ratios.along([1 / 3, 1, 3]) == pytest.approx([0, 0.5, 1])
    assert not PlaneScale.covering(np.array([-150.0, 20]), True, unit="%").change


def test_words_that_clash_or_are_cut_are_noticed(shown):
    class Crowded(Canvas):
        def draw(self, painter, vector):
            for x, text in [(50, "one"), (55, "other"), (0, "edge"), (200, "clear")]:
                write(painter, x, 50, text)

    assert spoilt_words(shown(Crowded("")).exporter, DRAFT) == [("one", "other"), ("edge",)]


def test_a_legend_keeps_off_the_curves(shown):
    view = shown(Plot("Curve"))
    view.begin("x", "y")
    view.add_curve("Plateau", TIMES, np.minimum(TIMES, 0), theme.series(0))
    view.setYRange(-0.1, 0.005)
    words, sheet = words_of(view.exporter, DRAFT)
    assert dict(words)["Plateau"].top() > sheet.height() / 2


def fill(box, text):
    QTest.keySequence(box, QKeySequence("Ctrl+A"))
    QTest.keyClicks(box, text)


def from_the_menu(view):
    view.customContextMenuRequested.emit(QPoint(5, 5))
    menu = QApplication.activePopupWidget()
    assert isinstance(menu, QMenu)
    menu.setActiveAction(next(each for each in menu.actions() if "figure" in each.text()))
    QTest.keyClick(menu, Qt.Key.Key_Return)
    return view.findChild(FigureDialog)


def test_the_dialog_saves_what_was_typed_and_previewed(plane, qtbot, answer, tmp_path):
    before, dialog = pixels(plane.grab().toImage()), from_the_menu(plane)
    fill(dialog.width_box, "100")
    fill(dialog.height_box, "50")
    fill(dialog.dpi_box, "254")
    QTest.keyClicks(dialog.colours, "PuOr")
    for box, text in zip(dialog.limit_boxes, ["-50", "100"], strict=True):
        fill(box, text)
    qtbot.waitUntil(lambda: dialog.summary.text() == "100 × 50 mm, 1000 × 500 pixels")
    previewed = cells(pixels(dialog.preview.pixmap().toImage()))
    answer(tmp_path / "a.png")
    QTest.mouseClick(dialog.save_button, LEFT)
    saved = np.array(Image.open(tmp_path / "a.png")).astype(int)
    expected = colormaps["PuOr_r"]([0, 0.5, 1.0, 1.0], bytes=True)[:, :3]
    assert saved.shape == (500, 1000, 3) and np.abs(cells(saved) - expected).max() <= 2
    assert np.array_equal(previewed, cells(saved)) and not dialog.isVisible()
    assert np.array_equal(pixels(plane.grab().toImage()), before)
    qtbot.waitUntil(lambda: plane.findChild(FigureDialog) is None)
    again = from_the_menu(plane)
    assert (again.width_box.value(), again.dpi_box.value()) == (100, 254)
    again.reject()


@pytest.mark.parametrize(
    ("field", "text", "why"),
    [
        ("low", "a lot", "no number"),
        ("low", "nan", "must be numbers"),
        ("low", "-100", "above -100 %"),
        ("low", "20", "either side of 0"),
        ("low", "2000", "below the second"),
        ("font_box", "30", r"at least \d+ mm wide"),
        ("height_box", "5", r"at least \d+ mm high"),
        ("width_box", "1000", "too many"),
    ],
)
def test_the_dialog_says_what_will_not_do(plane, answer, field, text, why):
    dialog = from_the_menu(plane)
    fill(dialog.limit_boxes[0] if field == "low" else getattr(dialog, field), text)
    QTest.mouseClick(dialog.save_button, LEFT)
    assert re.search(why, dialog.error.text) and dialog.isVisible()
    dialog.reject()


def test_the_key_says_when_no_plot_is_in_view(user):
    user.window.menus.figure.setEnabled(True)
    user.press("Ctrl+Shift+E")
    assert "No plot is in view" in user.window.error.text


@pytest.mark.slow
def test_the_key_exports_the_helmet_and_asks_while_deidentifying(
    demo, answer, monkeypatch, tmp_path
):
    helmet, asked = demo.panel.helmet, []
    before = demo.pixels(helmet)
    demo.desk.remember("deidentify", True)
    monkeypatch.setattr(dialogs, "confirm", lambda *words: asked.append(words[-1]) or asked[1:])
    demo.press("Ctrl+Shift+E")
    dialog = demo.window.findChild(FigureDialog)
    QTest.keyClicks(dialog.plots, "Helmet")
    answer(tmp_path / "a.png")
    demo.click(dialog.save_button)
    assert "saved as it is" in asked[0] and not (tmp_path / "a.png").exists()
    demo.click(dialog.save_button)
    saved = np.array(Image.open(tmp_path / "a.png")).astype(int)
    assert saved.shape[1] == 2008 and np.array_equal(demo.pixels(helmet), before)
    # Shading would take the reds off the colour bar, which is the figure's lowest part.
    field, bar = saved[:1700:9, ::9], np.unique(saved[1800:].reshape(-1, 3), axis=0)
    reds = field[tuple(where(field, "red").T[::-1])][::10]
    misses = np.abs(reds[:, None] - bar).max(axis=2).min(axis=1)
    assert len(reds) > 100 and np.percentile(misses, 85) <= 3


@pytest.mark.slow
def test_no_caption_of_the_demo_overprints_another_or_is_cut(demo):
    count = 0
    for title in ("Browse", "Average", "Field maps", "Dipoles", "Anatomy", "Sources"):
        demo.workspace(title)
        for plot in plots_in(demo.window):
            count += 1
            for paper in (plot.as_on_screen(), Paper()):
                assert spoilt_words(plot, replace(paper, dpi=30)) == [], (title, plot.name)
    assert count > 20
