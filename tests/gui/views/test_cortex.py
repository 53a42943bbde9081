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

from tests.support.lettering import spoilt_words
from tests.support.window import LEFT, PLAIN, where
from workbench import api
from workbench.core.anatomy.cortex.sheets import SURFACES, sheets_of, spreads_of
from workbench.core.anatomy.source_spaces.placing import cortical_space, volume_space
from workbench.gui import application
from workbench.gui.desk.workers import Worker
from workbench.gui.panels.anatomy.slice_set import SliceSet
from workbench.gui.views.cortex.colour_scale import ColourScale
from workbench.gui.views.cortex.plain import Cortex
from workbench.gui.views.cortex.threshold_bar import ThresholdBar
from workbench.gui.views.cortex.viewer import CORTEX_VIEWS, FOUR_VIEWS, CortexScene
from workbench.gui.views.export import photograph
from workbench.gui.views.export.files import image_of
from workbench.gui.views.export.paper import Paper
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
    scene.set_values(0, values * 2.0**-170, tiny := ColourScale(2.0**-171, 2.0**-169))
    assert len(plain) > 100 and np.array_equal(coloured(scene), plain)
    scene.set_values(0, np.where(values, 2.0**-170, np.nan), tiny)  # Its edge is not smoothed.
    assert len(coloured(scene)) == pytest.approx(len(plain), rel=0.05)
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
    saved = np.array(Image.open(tmp_path / "cortex.png")).astype(int)
    assert saved.shape == shown.shape and np.abs(saved - shown).mean() < 1  # Edges are smoothed.
    assert where(saved, "red").mean(axis=0) == pytest.approx(
        where(shown, "red").mean(axis=0), abs=1
    )
    assert len(where(shown[:-36], "red")) > 100 and len(where(shown[-36:], "red")) > 100


@pytest.mark.parametrize("surface", ["white", "inflated"])
def test_a_value_has_its_colour_on_the_bar_however_the_surface_is_turned(scene, surface):
    scene.set_surface(surface)
    for value in (0.8, 1.99):
        scene.set_values(0, np.full(len(cortex()), value), SCALE)
        shown = pixels(scene.frame())
        bar = shown[-24, np.ptp(shown[-24], axis=1) > 30]
        own = bar[round((value - 0.5) / 1.5 * (len(bar) - 1))]
        brain = shown[36:-36, 20:-20][np.ptp(shown[36:-36, 20:-20], axis=2) > 0]
        assert len(brain) > 50_000 and np.abs(brain - own).max() <= 4
    scene.set_values(0, np.zeros(len(cortex())), SCALE)
    greys = pixels(scene.frame())[36:-36, 20:-20, 0]
    assert greys.min() < 80 and (greys == 205).mean() < 0.02


def in_each_view(scene, picture):
    red = [QPointF(*xy) for xy in where(picture, "red").tolist()]
    return [port.aspect.title for port in scene.viewports(0) if any(map(port.box.contains, red))]


def test_four_views_show_and_pick_each_face(scene):
    scene.look(FOUR_VIEWS)
    picks = heard(scene.picked)
    for title, centre in [
        ("Left lateral", LEFT_TEMPLE),
        ("Right lateral", LEFT_TEMPLE * [-1, 1, 1]),
        ("Left medial", [-0.01, -0.05, 0.035]),
        ("Right medial", [0.01, -0.05, 0.035]),
    ]:
        values = spot(cortex(), centre, 0.01) * (cortex().positions[:, 0] * centre[0] > 4e-5)
        scene.set_values(0, values, SCALE)
        assert in_each_view(scene, pixels(scene.frame())) == [title]
        row = next(each for each in np.flatnonzero(values) if scene.screen_position(0, each))
        QTest.mouseClick(scene.plotter, LEFT, PLAIN, scene.screen_position(0, row))
        assert picks[-1] == (0, row)
    scene.set_hemispheres("left")
    assert [port.aspect.title for port in scene.viewports(0)] == ["Left lateral", "Left medial"]


def test_a_figure_has_its_own_layout_and_colours_and_no_marker(scene):
    values = spot(cortex(), LEFT_TEMPLE) + spot(cortex(), LEFT_TEMPLE * [-1, 1, 1])
    scene.set_values(0, values, SCALE)
    scene.set_marker(0, scene.source_at(0, QPointF(380, 170)))
    before = pixels(scene.frame())
    paper = Paper(dpi=150, colours="viridis", limits=(0.2, 1), layout=FOUR_VIEWS)
    saved = pixels(image_of(scene.exporter, paper))
    rows, columns = np.nonzero(np.abs(saved[:-50] - [253, 231, 36]).max(axis=2) < 3)
    assert rows.max() < len(saved) / 2 and columns.min() < 200 < 300 < columns.max()
    assert not ((saved[..., 2] > 200) & (saved[..., 1] < 100)).any()
    assert np.array_equal(pixels(scene.grab().toImage()), before)


def test_tiles_of_a_large_figure_join_without_a_seam(scene, monkeypatch):
    scene.set_values(0, spot(cortex(), LEFT_TEMPLE), SCALE)
    whole = pixels(image_of(scene.exporter, Paper(dpi=100)))
    monkeypatch.setattr(photograph, "_TILE", 300)
    misses = np.abs(pixels(image_of(scene.exporter, Paper(dpi=100))) - whole).max(axis=2)
    assert (misses > 8).mean() < 1e-3


def test_parcels_have_borders_and_only_their_own_colours(scene):
    parcels = np.digitize(cortex().positions[:, 1], [-0.04, 0.01])
    values = np.array([0.6, 2.0, 0.6])[parcels]
    scene.set_surface("white")
    scene.set_values(0, values, SCALE)
    scene.set_parcels(0, parcels)
    brain = pixels(scene.frame())[36:-36, 20:-20]
    dark = np.nonzero((brain == [0x1D, 0x24, 0x30]).all(axis=2))[1] + 20
    front = scene.camera.centre[1] - (dark - 320) / scene.pixels_per_mm
    assert len(dark) > 300 and np.abs(front[:, None] - [-40, 10]).min(axis=1).max() < 9
    assert len(np.unique(brain[brain[..., 0] > brain[..., 2] + 20], axis=0)) == 2
    scene.set_parcels(0, None)
    assert len(np.unique(pixels(scene.frame())[36:-36, 20:-20].reshape(-1, 3), axis=0)) > 50


def test_a_fall_of_power_counts_as_the_rise_by_its_factor(qtbot):
    fair = ColourScale(50, 300, signed=True, is_change=True)
    plain = ColourScale(np.log2(1.5), 2, signed=True)
    changes = np.array([-100, -75, -50, -30, 0, 45, 100, 300])
    assert (fair.rgba(changes) == plain.rgba(np.array([-9, -2, -1, -0.5, 0, 0.5, 1, 2]))).all()
    qtbot.addWidget(bar := ThresholdBar())
    bar.resize(500, 56)
    bar.show()
    bar.set_scale(fair, "%")
    assert bar.x_of(0) - bar.x_of(-50) == pytest.approx(bar.x_of(100) - bar.x_of(0))
    drag(bar, *(QPoint(round(bar.x_of(value)), 36) for value in (-33, -50)))
    assert (bar.scale.low, bar.scale.high) == pytest.approx((100, 300), abs=1.5)


def test_a_long_title_leaves_the_bar_its_room(qtbot):
    qtbot.addWidget(bar := ThresholdBar())
    bar.resize(330, 56)
    bar.set_scale(ColourScale(0, 100), "Truncated SVD point-spread at (-35, -25, 45) mm (%)")
    assert bar.x_of(100) - bar.x_of(0) > 120


def test_a_plugins_missing_values_do_not_lower_their_neighbours(qapp, qtbot):
    application.configure(qapp)
    qtbot.addWidget(view := Cortex("Onsets"))
    view.show()
    qtbot.waitUntil(lambda: view.scene.plotter is not None, timeout=60_000)

    def levels(elsewhere):
        view.show_values(cortex(), np.where(spot(cortex(), LEFT_CROWN), 30.0, elsewhere))
        qtbot.waitUntil(lambda: bool(view.scene.panes[0].skins), timeout=60_000)
        return len(np.unique(view.scene.panes[0].skins[0]._places[:, 0]))

    assert levels(np.nan) == 2 and levels(0) > 20
    view.scene.findChild(Worker).close()
    view.scene.release()


def test_a_narrow_panes_captions_keep_apart(scene):
    scene.set_panes([(with_cortex(inflated=None), "A long title of an estimate")] * 2)
    scene.set_caption("35.0 ms, outside the estimate")
    for pane in scene.panes:
        pane.unsure = [np.arange(len(each)) < 50 for each in pane.unsure]
    assert spoilt_words(scene.exporter, Paper(dpi=30)) == []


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


@pytest.mark.slow
def test_a_map_with_gaps_has_no_rim_of_values_that_are_not_in_it(scene):
    latencies = np.where(spot(cortex(), LEFT_TEMPLE, 0.03), 1.8, np.nan)
    scene.set_values(0, latencies, SCALE)
    brain = pixels(scene.frame())[40:-40].reshape(-1, 3)
    painted = brain[np.ptp(brain, axis=1) > 60]
    assert len(painted) > 1000
    assert np.abs(painted - SCALE.rgba(np.array([1.8]))[0, :3]).max() <= 3


def test_smoothing_keeps_to_the_sources_that_have_a_value():
    values = np.where(spot(cortex(), LEFT_TEMPLE, 0.03), 1.8, np.nan)
    spread = spreads_of(cortex())[0]
    smooth = spread.smoothed(values, 5)[near := spread.owners >= 0]
    np.testing.assert_allclose(smooth, values[spread.owners[near]], rtol=1e-5)
