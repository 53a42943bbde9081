"""The report's pictures, judged by their pixels."""

import warnings
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests.support import heads, oracle
from tests.support.pictures import (
    assert_lettering_fits,
    ball,
    ball_volume,
    drawn,
    letters,
    named,
    nearer_letter,
    pixels_in,
    texts,
)
from workbench import api
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data import Anatomy, HeadPositions
from workbench.core.data.findings import Finding
from workbench.io.anatomy.template import template
from workbench.report import figures
from workbench.report.figures import style
from workbench.report.figures.maps import draw_maps, mapped_fields
from workbench.report.figures.render import VIEWS, Viewpoint, rasterised

AUDITORY = "vectorview/left_auditory-ave.fif"


@pytest.fixture(scope="module")
def averages(data):
    return api.read(data / AUDITORY)


@pytest.fixture(scope="module")
def anatomy(data):
    return api.read(data / "subjects/sample")


@pytest.fixture(scope="module")
def trans(data):
    return api.read(data / heads.TRANS).directed("head", "mri")


@pytest.fixture(scope="module")
def found(averages):
    return {
        side[0]: Finding(
            api.fit_dipole(averages, 95, channels=[side], **oracle.AS_XFIT),
            averages.condition(),
            {},
        )
        for side in ("Left", "Right")
    }


@pytest.mark.parametrize(("side", "radiological"), [("R", False), ("R", True), ("L", False)])
def test_the_dipole_is_on_its_side_in_every_picture(found, anatomy, trans, side, radiological):
    figure = drawn(
        figures.draw_finding,
        found[side],
        anatomy,
        trans,
        radiological=radiological,
        height=figures.finding_height(),
    )
    marked = [axes for axes in figure.axes if {"L", "R"} <= letters(axes).keys()]
    assert len(marked) == 5
    for axes in marked[:3]:  # The two maps and the whole head; the others are centred on it.
        assert nearer_letter(axes, pixels_in(figure, axes, style.DIPOLE).mean(axis=0)) == side
    coronal = letters(named(figure, "Coronal")[0])
    assert (coronal["R"][0] < coronal["L"][0]) == radiological
    word = {"L": "left", "R": "right"}[side]
    assert {f"{name}, {word}" for name in ("Axial", "Coronal", "Sagittal")} <= set(texts(figure))
    assert_lettering_fits(figure)


@pytest.mark.parametrize(
    "axes",
    [
        np.diag([-1, 1, 1]),
        np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]]),
        Rotation.from_rotvec([0.4, -0.3, 0.5]).as_matrix() * [-1, 0.9, 1.3],
    ],
    ids=["flipped", "permuted", "oblique"],
)
@pytest.mark.parametrize("radiological", [False, True])
def test_the_tissue_lies_under_the_dipole(data, found, anatomy, trans, axes, radiological):
    finding = found["R"]
    truth = mne.transforms.apply_trans(mne.read_trans(data / heads.TRANS), finding.dipole.position)
    bright = replace(anatomy, t1=ball_volume(truth[0], 0.02, axes * 0.002))
    figure = drawn(figures.draw_slices, finding, bright, trans, radiological=radiological)
    for panel in figure.axes[1:]:
        dot = named(panel, "dipole")[0]
        place = panel.transData.transform(dot.get_xydata()[0])
        column, row = place.astype(int)
        assert figure.pixels[row - 4 : row + 5, column - 4 : column + 5, 1].max() > 0.7
        for artist in [*panel.lines, *panel.patches]:
            artist.set_visible(False)
        figure.canvas.draw()
        figure.pixels = np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3] / 255
        tissue = pixels_in(figure, panel, "0.83", 0.03)
        per_mm = panel.bbox.width / np.ptp(panel.get_xlim())
        tissue = tissue[np.linalg.norm(tissue - np.median(tissue, axis=0), axis=1) < 25 * per_mm]
        assert np.linalg.norm(tissue.mean(axis=0) - place) < 1 * per_mm
    tissue = pixels_in(figure, figure.axes[0], "0.83", 0.03)
    assert nearer_letter(figure.axes[0], np.median(tissue, axis=0)) == "R"


def test_the_region_and_the_scale_bar_have_their_sizes(found, anatomy, trans):
    turn = trans.matrix[:3, :3]
    whole = turn.T @ np.diag(np.array([0.002, 0.004, 0.006]) ** 2) @ turn
    errors = np.array([[0.1, 0.4, 0.3, 0.2, 0]])[..., None, None] * whole
    finding = found["R"]._replace(dipole=replace(found["R"].dipole, errors=errors))
    figure = drawn(figures.draw_slices, finding, anatomy, trans)
    for name, deviations in [("Coronal", [2, 6]), ("Axial", [2, 4]), ("Sagittal", [4, 6])]:
        axes = named(figure, name)[0]
        per_mm = named(axes, "scale")[0].get_window_extent().width / 20
        spans = np.ptp(pixels_in(figure, axes, style.REGION, 0.3), axis=0) / per_mm
        assert spans == pytest.approx(2 * 2.795 * np.array(deviations), abs=1.5)


@pytest.mark.parametrize("known", ["surfaces", "nothing"])
def test_faceless_slices_lack_the_face_and_keep_the_brain(found, anatomy, trans, known):
    middle = replace(found["R"].dipole, position=np.array([[0.001, 0.07, 0.02]]))
    head = anatomy if known == "surfaces" else Anatomy("bare", anatomy.t1)
    images = []
    for faceless in (False, True):
        figure = drawn(
            figures.draw_slices, found["R"]._replace(dipole=middle), head, trans, (), faceless
        )
        images.append(named(figure, "Sagittal")[0].images[0])
    whole, hidden = (np.asarray(each.get_array())[..., 0] for each in images)
    y0, y1, z0, z1 = np.array(images[0].get_extent()) / 1e3
    y, z = np.meshgrid(np.linspace(y0, y1, whole.shape[1]), np.linspace(z0, z1, len(whole)))
    x = np.full_like(y, trans.move(middle.position[0], "head")[0])
    xyz = np.stack([x, y, z], axis=-1)[::4, ::4].reshape(-1, 3)
    whole, hidden = whole[::4, ::4].ravel(), hidden[::4, ::4].ravel()
    skin, skull = (
        MeshIndex(anatomy.surfaces[name]).nearest(xyz).distances for name in ("face", "inner_skull")
    )
    in_head = trans.inverse().move(xyz, "mri")
    face = (skin > -0.008) & (in_head[:, 1] > 0.05) & (in_head[:, 2] < 0.02)
    assert (whole[face] > 0.2).sum() > 30
    assert not hidden[face].any()
    assert np.mean(hidden[skull < -0.005] == whole[skull < -0.005]) > 0.9


def test_the_faceless_coregistration_does_not_depend_on_the_face(averages, anatomy, trans):
    with warnings.catch_warnings(action="ignore"):
        fit = api.coregister(averages, anatomy, trans=trans, refine=False)
    other = replace(anatomy, surfaces=anatomy.surfaces | {"face": ball(np.zeros(3), 0.09)})
    on_nose = (fit.points.xyz[:, 1] > 0.08) & (fit.points.xyz[:, 2] < 0.005)
    assert on_nose.any()
    points = replace(fit.points, xyz=fit.points.xyz + np.outer(on_nose, [0, 0.01, 0]))
    for faceless in (False, True):
        first, second = (
            drawn(figures.draw_coregistration, each, faceless)
            for each in (fit, replace(fit, anatomy=other, points=points))
        )
        assert np.array_equal(first.pixels, second.pixels) == faceless
        assert_lettering_fits(first)


@pytest.mark.parametrize("view", VIEWS)
def test_a_rendered_sphere_has_its_closed_form(view):
    centre, radius, pitch = np.array([0.02, -0.01, 0.015]), 0.05, 0.001
    camera = Viewpoint(Viewpoint.basis_of(view), np.zeros(3), np.array([0.1, 0.08]), pitch)
    assert np.linalg.det(camera.basis) == pytest.approx(1)  # No mirror.
    layer = rasterised([ball(centre, radius), ball(centre, 0.03)], camera)
    x, y = np.meshgrid(*((np.arange(n) - (n - 1) / 2) * pitch for n in camera.shape[::-1]))
    right, up, near = camera.basis @ centre
    across = np.hypot(x - right, y - up) / radius
    assert layer.covered[across < 0.99].all() and not layer.covered[across > 1].any()
    inner = across < 0.8
    normals = np.column_stack(
        [(x - right)[inner] / radius, (y - up)[inner] / radius, np.sqrt(1 - across[inner] ** 2)]
    )
    np.testing.assert_allclose(layer.depth[inner], near + radius * normals[:, 2], atol=0.0004)
    np.testing.assert_allclose(layer.normals[inner], normals, atol=0.02)


def test_the_maps_have_the_sign_and_size_of_the_magnetometers(data, found):
    evoked = mne.read_evokeds(data / AUDITORY, 0, verbose="error")
    values = evoked.data[:, evoked.time_as_index(0.095, use_rounding=True)[0]] * 1e15
    helmet, measured, modelled = mapped_fields(found["R"])
    x, y = helmet.flatten(np.array([each["loc"][:3] for each in evoked.info["chs"]])).T
    under = np.abs(helmet.y - y[:, None]).argmin(1), np.abs(helmet.x - x[:, None]).argmin(1)
    for field, chosen in [(measured, x < np.inf), (modelled, x > 0.3)]:
        assert np.corrcoef(field[under][chosen], values[chosen])[0, 1] > 0.9
        assert 0.7 < field[under][chosen].std() / values[chosen].std() < 1.5
    bare = found["R"]._replace(dipole=replace(found["R"].dipole, patterns=None))
    np.testing.assert_allclose(mapped_fields(bare)[2], modelled, atol=0.01 * modelled.max())


def test_the_maps_are_grey_over_bad_channels_and_ignore_a_broken_one(found):
    finding, evoked = found["R"], found["R"].evoked
    sensors, samples = evoked.sensors, evoked.data.copy()
    samples[5] += 1e-10 * np.cos(np.arange(samples.shape[1]))
    broken = mapped_fields(finding._replace(evoked=replace(evoked, data=samples)))[1]
    assert np.abs(broken).max() == pytest.approx(np.abs(mapped_fields(finding)[1]).max(), rel=0.1)
    near = np.linalg.norm(sensors.coils.centres - sensors.coils.centres[20], axis=1).argsort()[:7]
    holed = replace(evoked, sensors=sensors.with_bads(sensors.names_of(near)))
    greys = []
    for each in (evoked, holed):
        picture = drawn(draw_maps, finding._replace(evoked=each)).axes[0].images[0].get_array()
        helmet = mapped_fields(finding._replace(evoked=each))[0]
        greys.append((np.abs(picture - 0.78).max(axis=2) < 0.005)[helmet.inside].mean())
    assert greys[0] == 0 and 0.02 < greys[1] < 0.15


def test_the_halves_are_the_mean_plus_and_minus_the_noise(found):
    evoked = found["R"].evoked
    evoked = replace(evoked, plus_minus=np.full_like(evoked.data, 30e-15))
    figure = drawn(figures.draw_waveforms, found["R"]._replace(evoked=evoked), height=1.6)
    axes = figure.axes[-1]
    assert axes.get_title() in found["R"].dipole.channels and axes.get_ylabel() == "fT"
    mean = evoked.data[evoked.sensors.index(axes.get_title())] * 1e15
    for name, offset in [("mean", 0), ("odd", 30), ("even", -30)]:
        np.testing.assert_allclose(named(axes, name)[0].get_ydata(), mean + offset, atol=1e-3)
    assert named(axes, "time")[0].get_xdata()[0] == pytest.approx(95, abs=1)
    assert_lettering_fits(figure)


def test_names_stay_text_in_any_script():
    names = ["$\\frac{$ <b>a</b>", "_hand", "右手の感覚", "Стопа", "हाथ", "มือ", "손", "يد"]
    with warnings.catch_warnings(action="error"):  # matplotlib warns of each missing glyph.
        figure = drawn(style.key, {name: style.dot("red") for name in names})
    assert set(names) <= set(texts(figure))
    assert_lettering_fits(figure)


def test_movement_is_in_millimetres_and_degrees():
    poses = np.tile(np.eye(4), (3, 1, 1))
    poses[1, :3, 3] = 0.003, 0.004, 0
    poses[2, :3, :3] = Rotation.from_euler("z", 7, degrees=True).as_matrix()
    positions = HeadPositions(np.arange(3.0), poses, *np.ones((3, 3)), gaps=np.array([[1.2, 1.5]]))
    figure = drawn(figures.draw_movement, positions, height=2)
    shift, turn = (line.get_ydata() for line in named(figure, "total"))
    assert shift == pytest.approx([0, 5, 0], abs=1e-9) and turn == pytest.approx([0, 0, 7])
    assert "Head not found" in texts(figure)
    assert_lettering_fits(figure)


def test_what_cannot_be_drawn_is_said(found, anatomy, trans):
    evoked = found["R"].evoked
    finding = found["R"]._replace(
        evoked=replace(evoked, sensors=replace(evoked.sensors, helmet=None))
    )
    figure = drawn(figures.draw_finding, finding, Anatomy("bare", anatomy.t1), trans, height=3.3)
    assert "no map" in " ".join(" ".join(texts(figure)).split())
    assert_lettering_fits(figure)


def test_a_head_without_an_mri_is_outlined(found, anatomy, trans):
    shells = Anatomy("shells", surfaces=anatomy.surfaces)
    figure = drawn(figures.draw_slices, found["R"], shells, trans)
    assert len(pixels_in(figure, named(figure, "Whole head")[0], style.FAINT, 0.2)) > 500


@pytest.mark.parametrize(
    ("known", "words"),
    [
        ("skull", "The inner skull"),
        ("T1", "not the patient's brain. Segment the MRI"),
        ("nothing", "not the patient's brain. Coregister an MRI"),
        ("template", "these folds are not the patient's"),
    ],
)
def test_the_overview_says_what_its_surface_is(found, anatomy, trans, known, words):
    head = {
        "skull": Anatomy("shells", surfaces=anatomy.surfaces),
        "T1": Anatomy("bare", anatomy.t1),
        "template": template() if known == "template" else None,
    }.get(known)
    figure = drawn(figures.draw_surface, [found["R"]], head, head and trans)
    assert any(words in text for text in texts(figure)) and "Central sulcus" not in texts(figure)
    assert len(pixels_in(figure, named(figure, "From the right (R)")[0], style.DIPOLE))
    assert not named(figure, "From the left (L)")
    assert_lettering_fits(figure)
