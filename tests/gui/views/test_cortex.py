"""The cortex viewer, its colour scale and activity on slices, each on its own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from PIL import Image
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QColor, QImage, QWheelEvent
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from tests.support.window import LEFT, PLAIN, where
from workbench import api
from workbench.core.anatomy.cortex.sheets import SURFACES, sheets_of, spreads_of
from workbench.core.anatomy.source_spaces.placing import cortical_space, volume_space
from workbench.gui import application
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.anatomy.slice_set import SliceSet
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.threshold_bar import ThresholdBar
from workbench.gui.views.cortex.viewer import CORTEX_VIEWS, CortexScene
from workbench.gui.views.head.picture import HeadPicture
from workbench.gui.views.head.slice_activity import SliceActivity
from workbench.gui.views.movie import write_frames
from workbench.io.anatomy.template import template

SCALE = ColourScale(0.5, 2.0)
LEFT_CROWN = np.array([-0.035, -0.02, 0.062])
LEFT_TEMPLE = np.array([-0.06, -0.02, -0.005])


@cache
def cortex():
    return cortical_space(template(), 0.007)


@cache
def lattice():
    return volume_space(template(), 0.01)


def spot(sources, centre, radius=0.014):
    return 1.0 * (np.linalg.norm(sources.positions - centre, axis=1) < radius)


def pixels(image):
    image = image.convertToFormat(QImage.Format.Format_RGBX8888)
    values = np.frombuffer(image.constBits(), np.uint8).reshape(image.height(), -1, 4)
    return values[..., :3].astype(int)


def coloured(scene, colour="red", pane=0):
    """The pixels of that colour on a pane's brain, relative to the pane's middle."""
    box = scene.panes[pane].box
    part = pixels(scene.frame().copy(box.adjusted(20, 36, -20, -36)))
    return where(part, colour) - np.array(part.shape[1::-1]) / 2


def drag(widget, *points, modifiers=PLAIN):
    QTest.mousePress(widget, LEFT, modifiers, points[0])
    for point in points[1:]:
        QTest.mouseMove(widget, point)
    QTest.mouseRelease(widget, LEFT, modifiers, points[-1])


def heard(signal):
    calls = []
    signal.connect(lambda *given: calls.append(given))
    return calls


def with_cortex(**changes):
    sides = tuple(replace(side, **changes) for side in template().cortex)
    return replace(cortex(), anatomy=replace(template(), cortex=sides))


@pytest.fixture
def scene(qapp, qtbot):
    application.configure(qapp)
    made = CortexScene("Cortex", lambda: (["source"], [[0]]))
    made.resize(640, 440)
    made.show()
    qtbot.waitUntil(lambda: made.plotter is not None, timeout=60_000)
    made.set_panes([(cortex(), "dSPM")])
    qtbot.waitUntil(lambda: made.plotter.isValid() and made.plotter.size() == made.size())
    yield made
    made.findChild(Worker).close()
    made.release()
    made.close()


def test_the_scale_is_clear_below_its_threshold_and_brightens_above():
    values = np.array([np.nan, -3, 0, 0.49, 0.5, 1, 1.5, 2, np.inf])
    rgba = SCALE.rgba(values).astype(int)
    assert rgba[:, 3].tolist() == [0] * 4 + [255] * 5
    assert (np.diff(rgba[4:8].sum(axis=1)) > 0).all() and (rgba[7] == rgba[8]).all()
    signed = ColourScale(0.5, 2, True).rgba(np.array([-1, -0.4, 1]))
    assert signed[0, 2] > signed[0, 0] and signed[1, 3] == 0 and (signed[2] == rgba[5]).all()
    assert ColourScale(0, 0).rgba(np.array([0, 1e-30]))[:, 3].tolist() == [0, 255]


def test_the_handles_follow_the_mouse_and_do_not_cross(qtbot):
    qtbot.addWidget(bar := ThresholdBar())
    bar.resize(500, 56)
    bar.show()
    bar.set_scale(ColourScale(2, 8, True), "nAm")
    bar.set_values(np.array([0, 0, 3, -9, np.nan]))
    changes = heard(bar.changed)

    def move(*values):
        drag(bar, *(QPoint(round(bar.x_of(value)), 36) for value in values))
        return bar.scale.low, bar.scale.high

    assert move(2, 3, 4) == pytest.approx((4, 8), abs=0.05)
    assert len(changes) >= 2 and changes[-1] == (bar.scale,)
    assert move(-8, -6) == pytest.approx((4, 6), abs=0.05)
    low, high = move(4, 9)
    assert 5.8 < low < high
    titles, rows = bar.numbers()
    assert titles[0] == "from (nAm)" and sum(row[2] for row in rows) == 4


@pytest.mark.parametrize("steps", [0, 5, 12])
def test_smoothing_keeps_each_sources_value_and_hemisphere(steps):
    random = np.random.default_rng(steps)
    sources = cortex().pick(random.random(len(cortex())) < 0.8)
    values = random.standard_normal(len(sources))
    own = sources.by_hemisphere(values)
    for side, spread in enumerate(spreads_of(sources)):
        spreading = spread.matrix(steps)
        assert (spreading @ values)[sources.vertices[side]] == pytest.approx(own[side])
        assert spreading.sum(axis=1) == pytest.approx(1.0 * (spread.owners >= 0), abs=1e-5)
        assert set(spreading.indices >= len(own[0])) == {bool(side)}
        assert (spreading.nnz > len(spread.owners)) == (steps > 0)


@pytest.mark.parametrize("surface", SURFACES)
def test_a_left_source_colours_the_left_hemisphere(scene, surface):
    scene.set_surface(surface)
    scene.set_values(0, spot(cortex(), LEFT_CROWN), SCALE)
    for view, sign, letters in [("Top", -1, "LR"), ("Back", -1, "LR"), ("Front", 1, "RL")]:
        scene.look(view)
        red = coloured(scene)
        assert len(red) > 10 and (np.sign(red[:, 0]) == sign).all()
        assert "".join(scene.camera.sides()) == letters
    scene.look("Top")
    scene.set_hemispheres("right")
    assert len(coloured(scene)) == 0


def test_each_view_shows_its_own_face_of_the_cortex(scene):
    seen = {}
    for place, centre in [("temple", LEFT_TEMPLE), ("midline", [-0.01, -0.05, 0.035])]:
        values = spot(cortex(), centre, 0.01) * (cortex().positions[:, 0] < -0.004)
        scene.set_values(0, values, SCALE)
        for view in list(CORTEX_VIEWS)[:4]:
            scene.look(view)
            if len(coloured(scene)):
                seen.setdefault(place, []).append(view)
    assert seen == {"temple": ["Left"], "midline": ["Left medial"]}


def test_a_time_step_recolours_the_same_mesh(scene):
    scene.look("Top")
    scene.set_values(0, spot(cortex(), LEFT_CROWN), SCALE)
    assert (coloured(scene)[:, 0] < 0).all()
    mesh = scene.panes[0].skins[1].actor.GetMapper().GetInput()
    stamps = mesh.GetPoints().GetMTime(), mesh.GetPolys().GetMTime()
    scene.set_panes([(cortex(), "Renamed")])
    scene.set_values(0, -spot(cortex(), LEFT_CROWN * [-1, 1, 1]), replace(SCALE, signed=True))
    blue = coloured(scene, "blue")
    assert len(blue) > 50 and (blue[:, 0] > 0).all() and len(coloured(scene)) == 0
    assert scene.panes[0].skins[1].actor.GetMapper().GetInput() is mesh
    assert (mesh.GetPoints().GetMTime(), mesh.GetPolys().GetMTime()) == stamps


def test_tiny_units_and_missing_values_draw_like_any_others(scene):
    values = spot(cortex(), LEFT_TEMPLE)
    scene.set_values(0, values, SCALE)
    plain = coloured(scene)
    scene.set_values(0, np.where(values, 2.0**-170, np.nan), ColourScale(2.0**-171, 2.0**-169))
    assert len(plain) > 100 and np.array_equal(coloured(scene), plain)
    scene.set_values(0, 0 * values, ColourScale(0, 0))
    assert len(coloured(scene)) == 0


@pytest.mark.parametrize("surface", ["white", "inflated"])
def test_a_click_picks_the_source_that_is_drawn_there(scene, surface):
    scene.set_panes([(cortex(), "MNE"), (cortex(), "dSPM")])
    scene.set_surface(surface)
    scene.set_smoothing(0)
    picks = heard(scene.picked)
    assert scene.screen_position(1, len(cortex()) - 5) is None
    near = np.flatnonzero(spot(cortex(), LEFT_TEMPLE, 0.02)).tolist()
    rows = [row for row in near if scene.screen_position(1, row)][:4]
    assert len(rows) == 4
    for row in rows:
        scene.set_values(1, 1.0 * (np.arange(len(cortex())) == row), SCALE)
        point = scene.screen_position(1, row)
        red = where(pixels(scene.frame()), "red")
        assert np.abs(red - point.toTuple()).max(axis=1).min() <= 1
        QTest.mouseClick(scene.plotter, LEFT, PLAIN, point)
    QTest.mouseClick(scene.plotter, LEFT, PLAIN, QPoint(3, 3))
    assert picks == [(1, row) for row in rows] and len(coloured(scene, pane=0)) == 0


def test_a_drag_turns_all_panes_and_picks_nothing(scene):
    scene.set_panes([(cortex(), str(pane)) for pane in range(4)])
    for pane in range(4):
        scene.set_values(pane, spot(cortex(), LEFT_TEMPLE), SCALE)
    picks, before = heard(scene.picked), coloured(scene, pane=3)
    start = scene.panes[0].box.center()
    drag(scene.plotter, start, start + QPoint(30, 0), start + QPoint(60, 0))
    after = [coloured(scene, pane=pane).mean(axis=0) for pane in range(4)]
    assert after[3][0] > before[:, 0].mean() + 15 and np.ptp(after, axis=0).max() < 0.5
    drag(scene.plotter, start, start + QPoint(0, -20), modifiers=Qt.KeyboardModifier.ShiftModifier)
    shifted = coloured(scene, pane=3)
    assert shifted.mean(axis=0) - after[3] == pytest.approx([0, -20], abs=0.5)
    at, phase = QPointF(start), Qt.ScrollPhase.NoScrollPhase
    wheel = QWheelEvent(
        at, at, QPoint(), QPoint(0, 240), Qt.MouseButton.NoButton, PLAIN, phase, False
    )
    QApplication.sendEvent(scene.plotter, wheel)
    assert len(coloured(scene, pane=3)) > 1.4 * len(shifted) and picks == []


def test_a_stroke_gives_the_sources_under_the_brush(scene):
    scene.painting = True
    strokes, picks, camera = heard(scene.painted), heard(scene.picked), scene.camera
    start = scene.panes[0].box.center()
    drag(scene.plotter, start, start + QPoint(100, 0))
    [(pane, rows)] = strokes
    assert pane == 0 and picks == [] and scene.camera is camera
    assert {scene.source_at(0, QPointF(start) + QPointF(x, 0)) for x in range(100)} <= set(rows)
    assert rows.max() < len(cortex().vertices[0]) and len(rows) < 80
    assert len(coloured(scene, "green")) == 0
    scene.set_outline(0, rows)
    outline = coloured(scene, "green")
    assert outline[:, 0].min() < 0 and outline[:, 0].max() > 100
    assert np.abs(outline[:, 1]).max() < 45


@pytest.mark.parametrize("surface", SURFACES)
def test_a_deep_dipole_shows_on_its_own_side(scene, surface):
    scene.set_surface(surface)
    scene.set_dipoles(np.array([[-0.04, -0.02, 0.0]]), np.array([[0.0, 1, 0]]))
    scene.look("Top")
    green = coloured(scene, "green")
    assert len(green) > 50 and (green[:, 0] < 0).all()
    assert np.ptp(green[:, 1]) > 2 * np.ptp(green[:, 0])
    scene.look("Right")
    assert len(coloured(scene, "green")) == 0


def test_the_marker_sits_on_its_source(scene):
    row = scene.source_at(0, QPointF(380, 170))
    scene.set_marker(0, row)
    point, shown = scene.screen_position(0, row), pixels(scene.frame())
    violet = np.argwhere(shown[..., [0, 2]].min(axis=2) - shown[..., 1] > 60)[:, ::-1]
    assert violet.mean(axis=0) == pytest.approx(point.toTuple(), abs=1.5)


def test_borders_run_where_labels_meet(scene):
    sides = [replace(side, labels=1 * (side.white.xyz[:, 1] > 0.02)) for side in template().cortex]
    anatomy = replace(template(), cortex=tuple(sides))
    scene.set_panes([(replace(cortex(), anatomy=anatomy), "")])
    scene.set_surface("white")
    plain = pixels(scene.frame())
    scene.set_borders(True)
    columns = np.nonzero((pixels(scene.frame()) != plain).any(axis=2))[1]
    front = scene.camera.centre[1] - (columns - 320) / scene.pixels_per_mm
    assert len(columns) > 100 and np.abs(front - 20).max() < 4


def test_a_bare_white_surface_stands_in_for_the_others(scene):
    sources = with_cortex(pial=None, inflated=None, curvature=None)
    scene.set_panes([(sources, "")])
    scene.set_values(0, spot(sources, LEFT_TEMPLE), SCALE)
    inflated = coloured(scene)
    scene.set_surface("white")
    assert len(inflated) > 100 and np.array_equal(coloured(scene), inflated)
    depth = sheets_of(sources.anatomy)[0].depth
    assert np.corrcoef(depth, template().cortex[0].curvature)[0, 1] > 0.5


def test_a_lattice_colours_the_cortex_that_passes_through_it(scene):
    bare = replace(lattice(), anatomy=api.Anatomy("From a file"))
    scene.set_panes([(lattice(), "With"), (bare, "Without")])
    scene.look("Top")
    for pane in (0, 1):
        scene.set_values(pane, spot(lattice(), LEFT_CROWN), SCALE)
    red = coloured(scene)
    assert len(red) > 20 and (red[:, 0] < 0).all() and len(coloured(scene, pane=1)) == 0
    assert scene.screen_position(1, 0) is None


def test_the_saved_picture_has_the_activity(scene, tmp_path):
    scene.set_values(0, spot(cortex(), LEFT_TEMPLE), SCALE, "nAm")
    shown = pixels(scene.frame())
    scene.exporter.save(tmp_path / "cortex.png")
    assert np.array_equal(np.array(Image.open(tmp_path / "cortex.png"))[..., :3], shown)
    assert len(where(shown[:-36], "red")) > 100 and len(where(shown[-36:], "red")) > 100


@pytest.mark.parametrize("space", [cortex, lattice])
@pytest.mark.parametrize("has_anatomy", [True, False])
def test_activity_shows_at_its_place_on_the_slices(user, space, has_anatomy):
    sources, centre = space(), np.array([-0.04, -0.02, 0.05])
    if not has_anatomy:
        sources = replace(sources, anatomy=api.Anatomy("From a file"))
    views = SliceSet(user.desk)
    views.setParent(user.window)
    views.resize(600, 600)
    views.show()
    user.desk.cursor.point = centre
    views.show_head(HeadPicture(sources.anatomy), set())
    user.wait()
    for place in (centre, centre * [-1, 1, 1]):
        for view in (views.coronal, views.axial):
            view.show_activity(SliceActivity.of(sources, spot(sources, place), SCALE))
            red = where(pixels(view.grab().toImage()), "red")
            assert len(red) > 50
            assert np.linalg.norm(view.positions(red.mean(axis=0)) - place) < 0.005
    table = np.array(views.axial.numbers()[1])
    assert (table[table[:, 4] == 1, 0] > 0).all() and np.nanmax(table[:, 4]) == 1
    views.axial.show_activity(None)
    assert len(where(pixels(views.axial.grab().toImage()), "red")) == 0


@pytest.mark.parametrize("name", ["movie.gif", "movie.png"])
def test_a_movie_takes_frames_of_any_format_and_size(tmp_path, name):
    frames = [QImage(33 + k, 21, QImage.Format.Format_RGB888) for k in range(3)]
    for frame, colour in zip(frames, ["red", "lime", "blue"], strict=True):
        frame.fill(QColor(colour))
    write_frames(iter(frames), tmp_path / name)
    with Image.open(tmp_path / name) as movie:
        assert (movie.n_frames, movie.size) == (3, (33, 21))
        for k in range(3):
            movie.seek(k)
            assert movie.convert("RGB").getpixel((32, 20)) == tuple(255 * np.eye(3)[k])
    with pytest.raises(api.InputError, match="no frames"):
        write_frames([], tmp_path / "empty.gif")
