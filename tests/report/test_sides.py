"""Left and right in every picture, and where the numbers stand. The patients are simulated."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
import scipy

from tests.support import heads
from tests.support.pictures import (
    assert_lettering_fits,
    drawn,
    letters,
    named,
    nearer_letter,
    pixels_in,
    structure,
    texts,
)
from workbench import api
from workbench.core.anatomy.appearance import STRUCTURES
from workbench.core.anatomy.naming.central_sulcus import central_sulci
from workbench.core.data import Dipoles, Surface, Transform, Volume
from workbench.core.data.dipoles import Review
from workbench.core.data.findings import Finding, Landmark
from workbench.core.data.symbols import SYMBOLS
from workbench.io.anatomy.template import template
from workbench.report import figures
from workbench.report.figures import central, spikes
from workbench.report.figures.tags import TAG
from workbench.report.parts.spike_traces import traces_of

FLIP = np.array([-1, 1, 1])
TO_MRI = Transform("head", "mri", np.eye(4) + np.outer([0, -0.03, -0.04, 0], [0, 0, 0, 1]))
WORDS, OTHER = {"L": "left", "R": "right"}, {"L": "R", "R": "L"}
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))]


@cache
def patient(mirrored=False):
    """The template's cortex as a patient's own, in a T1 that is brighter on the left."""
    affine = np.diag([0.01, 0.01, 0.01, 1])
    affine[:3, 3] = -0.125
    grey = np.broadcast_to(np.repeat([100.0, 50.0], 13)[:, None, None], (26, 26, 26))
    cortex = template().cortex
    if mirrored:
        affine = np.diag([*FLIP, 1]) @ affine
        cortex = tuple(
            replace(
                each,
                white=Surface(each.white.xyz * FLIP, "mri", each.white.triangles[:, ::-1]),
                pial=each.pial * FLIP,
            )
            for each in cortex[::-1]
        )
    return api.Anatomy("simulated", Volume(grey, affine), cortex=cortex)


def dipoles_at(xyz, function="dipole", **known):
    head = TO_MRI.inverse().move(np.reshape(xyz, (-1, 3)), "mri")
    moment = np.tile([0, 1e-7, 0], (len(head), 1))
    reviews = (Review(group=function),) * len(head)
    return Dipoles.of(np.zeros(len(head)), head, moment, reviews=reviews, **known)


def landmark(xyz, function="dipole", members=None):
    dipole = dipoles_at(xyz, function)
    return Landmark(dipole, members, dipole.side(0))


@pytest.fixture(scope="module")
def measured(data):
    """A function that gives a dipole mne's field and potential, as a spike in time."""
    source = mne.read_evokeds(data / heads.AVERAGE, 0, proj=False, verbose="error").del_proj()
    sphere = mne.make_sphere_model("auto", "auto", source.info, verbose="error")
    ours = api.read(data / heads.AVERAGE).conditions[0]
    sensors, times = replace(ours.sensors, projections=()), np.arange(-50, 51) / 100

    def measure(dipole):
        theirs = mne.Dipole([0], dipole.position, [1e-7], [[0, 1, 0]], [100])
        info = source.info.copy()
        info["bads"] = []
        forward = mne.make_forward_dipole(theirs, sphere, info, verbose="error")[0]
        field = np.zeros(len(sensors))
        field[list(map(sensors.index, forward["sol"]["row_names"]))] = forward["sol"]["data"][:, 0]
        samples = np.outer(field * 1e-7, np.exp(-((times / 0.02) ** 2)))
        evoked = api.Evoked("", sensors, samples, 100.0, -0.5, 1)
        return Finding(replace(dipole, patterns=field[None]), evoked, {})

    return measure


def with_sides(figure):
    return [axes for axes in figure.axes if {"L", "R"} <= letters(axes).keys()]


def assert_all_on(figure, axes, colour, side):
    """Return whether the colour shows at all."""
    places = pixels_in(figure, axes, colour, 0.06)
    assert {nearer_letter(axes, each) for each in places} <= {side}, axes.get_gid()
    return bool(len(places))


def assert_brighter_on(figure, axes, side):
    """By the T1 alone, which no marker and no transform of a dipole has touched."""
    light, dark = (pixels_in(figure, axes, grey, 0.02) for grey in ("0.833", "0.417"))
    assert len(light) and len(dark)
    towards = np.sign(letters(axes)[side][0] - letters(axes)[OTHER[side]][0])
    assert towards * (light[:, 0].mean() - dark[:, 0].mean()) > 0


def check_overview(figure, colour, side):
    shown = 0
    for axes in figure.axes:
        if axes in with_sides(figure):
            shown += assert_all_on(figure, axes, colour, side)
            assert_all_on(figure, axes, STRUCTURES["lesion"], OTHER[side])
        elif len(pixels_in(figure, axes, colour, 0.06)):
            shown += 1
            title = axes.get_title().lower()
            assert WORDS[side] in title and WORDS[OTHER[side]] not in title
            assert not len(pixels_in(figure, axes, STRUCTURES["lesion"], 0.03))
            # From outside, a left hemisphere has its nose on the left; from inside, on the right.
            nose_left = letters(axes)["A"][0] < letters(axes)["P"][0]
            assert nose_left == ((side == "L") != ("inner" in title))
    assert shown
    assert_lettering_fits(figure)


def check_sheet(figure, colour, side, bright, radiological):
    whole = named(figure, "Whole head")[0]
    assert assert_all_on(figure, whole, colour, side)
    assert assert_all_on(figure, whole, STRUCTURES["lesion"], OTHER[side])
    assert_brighter_on(figure, whole, bright)
    for name in ("Axial", "Coronal"):  # A vessel lies just lateral to the dipole, in the middle.
        axes = named(figure, name)[0]
        vessel = pixels_in(figure, axes, STRUCTURES["vessels"], 0.15)
        assert nearer_letter(axes, vessel.mean(axis=0)) == side
        assert (letters(axes)["R"][0] < letters(axes)["L"][0]) == radiological
        assert f"{name}, {WORDS[side]}" in texts(axes)
    maps = [axes for axes in with_sides(figure) if not axes.get_gid()]
    assert len(maps) >= 2
    for axes in maps:
        assert nearer_letter(axes, pixels_in(figure, axes, colour, 0.06).mean(axis=0)) == side
        if "EEG" not in axes.get_title():
            deepest = [pixels_in(figure, axes, each, 0.3) for each in ("#b2182b", "#2166ac")]
            assert nearer_letter(axes, np.vstack(deepest).mean(axis=0)) == side
    assert_lettering_fits(figure)


@pytest.mark.parametrize("mirrored", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize("seed", SEEDS)
def test_left_and_right_are_never_crossed(measured, seed, mirrored):
    random, head = np.random.default_rng(seed), patient(mirrored)
    flip, bright = FLIP if mirrored else np.ones(3), "LR"[mirrored]
    point = random.uniform([0.035, -0.04, 0], [0.05, 0.01, 0.035]) * [random.choice([-1, 1]), 1, 1]
    scatter = random.normal(0, 0.004, (12, 3)) * flip
    point, radiological = point * flip, bool(random.integers(2))
    side = "LR"[int(point[0] > 0)]
    function = str(random.choice(["auditory", "language", "dipole"]))
    structures = [
        structure("lesion", head, point * FLIP, 0.012),
        structure("vessels", head, point + np.sign(point) * [0.014, 0, 0], 0.004),
    ]
    place = head, TO_MRI, structures
    options = {"radiological": radiological}

    finding, colour = measured(dipoles_at(point, function)), SYMBOLS[function].colour
    check_overview(drawn(figures.draw_surface, [finding], *place), colour, side)
    figure = drawn(figures.draw_finding, finding, *place, height=3.3, **options)
    check_sheet(figure, colour, side, bright, radiological)

    members, colour = dipoles_at(point + scatter), SYMBOLS["spikes"].colour
    spike = finding._replace(dipole=replace(finding.dipole, reviews=(Review(group="spikes"),)))
    typical = spikes.TypicalSpike(spike, traces_of(spike))
    height = spikes.cluster_height()
    figure = drawn(spikes.draw_cluster, spike, typical, *place, height=height, **options)
    check_sheet(figure, colour, side, bright, radiological)
    sizes = {each.title: np.abs(each.data).max() for each in typical.traces["MEG"]}
    assert max(sizes, key=sizes.get) == f"{WORDS[side].capitalize()} MEG"
    [eeg] = typical.traces["EEG"]
    largest = eeg.names[np.abs(eeg.data).max(axis=1).argmax()]
    assert int(largest[-1]) % 2 == (side == "L")  # Odd electrodes are on the left.

    clusters, height = [landmark(point, "spikes", members)], spikes.SERIES_HEIGHT
    figure = drawn(
        spikes.draw_spike_series, clusters, ["1"], None, *place, height=height, **options
    )
    assert len(with_sides(figure)) == 8
    assert sum(assert_all_on(figure, axes, colour, side) for axes in figure.axes) >= 2
    for axes in figure.axes:
        assert_brighter_on(figure, axes, bright)
    assert_lettering_fits(figure)

    sulcus = central_sulci(head)[side == "R"]
    middle = sulcus.line[len(sulcus.line) // 2] * 0.85
    pair = [
        landmark(gyrus.data[gyrus.query(middle + np.array([0, ahead, 0]))[1]], name)
        for gyrus, ahead, name in zip(
            sulcus.gyri, (0.009, -0.009), ("motor", "somatosensory"), strict=True
        )
    ]
    figure = drawn(central.draw_central, pair, ["1", "2"], *place, height=central.HEIGHT, **options)
    view, cut = figure.axes
    assert all(WORDS[side] in " ".join([*texts(e), e.get_title()]).lower() for e in (view, cut))
    assert (letters(view)["A"][0] < letters(view)["P"][0]) == (side == "L")
    assert (letters(cut)["R"][0] < letters(cut)["L"][0]) == radiological
    assert len(pixels_in(figure, cut, "0.833" if side == bright else "0.417", 0.02)) > 20_000
    assert_lettering_fits(figure)
    line = view.transData.transform(named(view, "Central sulcus")[0].get_xydata())
    forward = np.sign(letters(view)["A"][0] - letters(view)["P"][0])
    for name, sign in (("motor", 1), ("somatosensory", -1)):
        x, y = pixels_in(figure, view, SYMBOLS[name].colour, 0.06).mean(axis=0)
        assert sign * forward * (x - line[np.nanargmin(np.hypot(*(line - [x, y]).T)), 0]) > 0


def assert_tags_cover_nothing(figure):
    """Each tag's disc is clear of the others, and would be blank paper without the tags."""
    tags = named(figure, "tag")
    centres = np.array([each.get_transform().transform(each.get_xydata())[0] for each in tags])
    radius = TAG / 2 * figure.dpi
    assert scipy.spatial.distance.pdist(centres).min(initial=np.inf) >= 2 * radius
    assert (centres >= radius).all() and (centres <= figure.bbox.max - radius).all()
    assert_lettering_fits(figure)
    numbers = [text for axes in figure.axes for text in axes.texts if text.get_text().isdigit()]
    for each in [*tags, *named(figure, "leader"), *numbers]:
        each.set_visible(False)
    figure.canvas.draw()
    inked = np.argwhere(np.asarray(figure.canvas.buffer_rgba())[::-1, :, :3].min(axis=2) < 240)
    assert scipy.spatial.KDTree(inked[:, ::-1] + 0.5).query(centres)[0].min() >= radius - 1
    return {text.get_text() for text in numbers}


def on_the_cortex(random, count):
    xyz = np.vstack([each.white.xyz for each in patient().cortex])
    return random.choice(xyz[np.abs(xyz[:, 0]) > 0.004], count, replace=False)


@pytest.mark.parametrize("count", [pytest.param(9, marks=pytest.mark.slow), 200])
@pytest.mark.parametrize("seed", SEEDS)
def test_numbers_cover_neither_the_brain_nor_each_other(seed, count):
    findings = list(map(landmark, on_the_cortex(np.random.default_rng(seed), count)))
    figure = drawn(figures.draw_surface, findings, patient(), TO_MRI)
    assert figure.get_figheight() <= 3.05
    lacking = count - len(assert_tags_cover_nothing(figure))
    assert not lacking if count < 200 else f"no room for {lacking} of" in " ".join(texts(figure))
    marked = {tuple(each.get_xydata()[0].round(3)) for each in named(figure, "dipole") if each.axes}
    assert len(marked) >= count


@pytest.mark.parametrize("seed", SEEDS)
def test_each_of_200_spikes_is_once_in_each_series_and_joined_to_none(seed):
    random = np.random.default_rng(seed)
    centres = on_the_cortex(random, 6)
    clusters = [
        landmark(each, "spikes", dipoles_at(each + random.normal(0, 0.005, (30, 3))))
        for each in centres
    ]
    strays, numbers = dipoles_at(on_the_cortex(random, 20)), list("123456")
    arguments = clusters, numbers, strays, patient(), TO_MRI
    figure = drawn(spikes.draw_spike_series, *arguments, height=spikes.SERIES_HEIGHT)
    every = np.vstack([each.position for each in [strays, *(e.members for e in clusters)]])
    for name, across in (("Coronal", [0, 2]), ("Axial", [0, 1])):
        row = named(figure, name)
        lines = [line for axes in row for line in named(axes, "members") + named(axes, "strays")]
        assert {line.get_linestyle() for line in lines} == {"None"}
        shown = np.vstack([line.get_xydata() for line in lines])
        truth = TO_MRI.move(every, "head")[:, across] * 1e3
        np.testing.assert_allclose(shown[np.lexsort(shown.T)], truth[np.lexsort(truth.T)])
    assert assert_tags_cover_nothing(figure) == set(numbers)
    assert assert_tags_cover_nothing(drawn(figures.draw_surface, clusters, patient(), TO_MRI))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("xyz", "view"),
    [
        ((-0.006, -0.02, 0.04), "Left hemisphere (L), inner face"),
        ((0.028, -0.025, -0.022), "From below, nose down"),
    ],
)
def test_a_finding_that_the_side_view_would_bury_gets_its_own(xyz, view):
    others = [landmark((side * 0.055, -0.02, 0.01)) for side in (-1, 1)]
    figure = drawn(figures.draw_surface, [landmark(xyz, "visual"), *others], patient(), TO_MRI)
    solid = [
        e.get_gid() for e in figure.axes if len(pixels_in(figure, e, SYMBOLS["visual"].colour))
    ]
    assert solid == [view]
