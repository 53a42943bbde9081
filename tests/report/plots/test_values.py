"""What figures show is what results hold: numbers, units, sides and colours."""

from dataclasses import replace
from typing import get_args

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_hex

from tests.support.printed import faults_of_lettering, pixels_of, words_of
from workbench import api
from workbench.api import testing
from workbench.core.data.group_tests import GroupDesign, GroupTest
from workbench.core.record import RECORD_TAGS
from workbench.io.anatomy.template import template
from workbench.report.plots import making, registry  # noqa: F401
from workbench.report.plots.scales import activity_scale, scale_for, series

VIEWS = ("Left, lateral", "Right, lateral", "Left, medial", "Right, medial")


def test_each_result_of_a_step_is_drawn_or_refused_with_advice():
    steps = (
        each for each in api.STEPS.values() if each.function.__module__.startswith("workbench.")
    )
    kinds = {kind for each in steps for kind in get_args(each.returns) or [each.returns]}
    for kind in kinds & set(RECORD_TAGS):
        assert bool(registry.declared_plotter(kind)) == registry.has_figure(kind), kind


def test_a_condition_keeps_its_colour_and_its_values():
    sensors = testing.sensors()
    data = np.random.default_rng(0).normal(0, 1e-13, (len(sensors), 20))
    first = api.Evoked("Once", sensors, data, 500, -0.01, 10)
    both = api.Averages((first, replace(first, name="Twice", data=2 * first.data)))
    row = first.sensors.index("MEG 0111")
    lines = api.plot(both, channels="MEG 0111", dpi=50).axes[0].lines
    np.testing.assert_allclose(lines[1].get_xydata().T, [first.times * 1e3, 2e15 * first.data[row]])
    alone = api.plot(both, channels="MEG 0111", condition="twice", dpi=50).axes[0]
    assert alone.lines[0].get_color() == lines[1].get_color() != lines[0].get_color()
    assert alone.get_ylabel() == "fT"
    assert len(set(map(to_hex, series(100)))) == 100


def test_offsets_that_would_hide_a_response_are_removed_and_told():
    sensors, wave = testing.sensors(), np.r_[np.zeros(10), np.ones(20)] * 1e-13
    evoked = api.Evoked("A", sensors, np.tile(wave + 5e-11, (len(sensors), 1)), 100, -0.09, 1)
    figure = api.plot(evoked, channels="MEG 0111", dpi=50)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), wave * 1e15, atol=1e-6)
    assert any("from −90 to 0 ms was removed" in each for each in words_of(figure))


def test_halving_and_doubling_are_equally_strong():
    values = np.array([[[-50.0, 0, 100, 1500]] * 2])
    result = api.TimeFrequency.from_arrays(
        "A", ["a"], np.array([10.0, 20]), np.arange(4) / 10, {"power": values}, unit="%"
    )
    figure = api.plot(result, dpi=50)
    [mesh] = figure.axes[0].collections
    np.testing.assert_allclose(mesh.norm(mesh.get_array())[0], [0.375, 0.5, 0.625, 1])
    assert {"−75", "0", "+300", "Total power (%)"} <= set(words_of(figure))


def test_lopsided_limits_keep_the_middle_colour_at_zero():
    scale = scale_for(np.array([-3.0, 9]), api.PlotOptions(limits=(-1, 9)), signed=True)
    np.testing.assert_allclose(
        scale.rgba(np.zeros(1))[0], matplotlib.colormaps["RdBu_r"](0.5), atol=0.01
    )
    assert scale.beyond == "min"


def test_all_that_passed_a_test_shows():
    t = np.r_[np.zeros(50), np.linspace(2.1, 9, 25), -np.linspace(2.1, 9, 25)]
    colours = activity_scale(t[None], api.PlotOptions(), True, "", masked=True).rgba(t)
    assert (colours[:, 3] == (t != 0)).all()
    assert ((colours[:, 0] > colours[:, 2]) == (t > 0))[t != 0].all()


def test_a_matrix_is_sorted_with_its_names():
    names = ("cuneus-rh", "precentral-lh", "insula-rh")
    values = np.array([[0, 0.1, 0.2], [0.1, 0, 0.3], [0.2, 0.3, 0]])
    result = api.Connectivity("regions", names, values, "wpli", (8, 13))
    axes = api.plot(result, dpi=50).axes[0]
    shown = [each.get_text() for each in axes.get_yticklabels()]
    assert shown == ["precentral-lh", "insula-rh", "cuneus-rh"]
    for (row, column), value in np.ndenumerate(axes.images[0].get_array().filled(0)):
        assert value == result.between(shown[row], shown[column])


@pytest.mark.parametrize("p", [0.01, 0.3])
def test_people_are_shown_in_their_groups_if_they_differ(p):
    design = GroupDesign("group", ("ill", "well"), tuple("abcd"), np.array([1.0, 0, 0, 1]))
    ones, scores = np.ones((1, 1, 3)), np.array([[7.0, 1, 2, 8]])
    planes = 5 * ones, 2 * ones, 4 * ones, ones.astype(int), np.array([12.0]), np.array([p])
    test = GroupTest("Q", design, ("SI",), "nAm", *planes, scores, 2, 0.05, np.arange(3) / 10)
    figure = api.plot(test, dpi=50)
    curves = {
        name: each.get_ydata()[0] for name, each in figure.key.items() if name in design.groups
    }
    assert curves == {"ill": 6, "well": 4}
    dots = [list(e.get_ydata()) for e in figure.findobj(lambda each: each.get_gid() == "people")]
    assert dots == ([[7, 8], [1, 2]] if p < 0.05 else [])


@pytest.fixture(scope="module")
def cortex():
    with api.collecting_warnings():
        return api.source_space(template(), "cortex")


def coloured(pixels):
    return np.ptp(pixels, axis=2) > 40


@pytest.mark.slow
@pytest.mark.parametrize("surface", ["inflated", "pial"])
def test_a_parcel_lies_where_it_should_in_exactly_its_colour(cortex, surface):
    regions = api.region(cortex, ["rostralmiddlefrontal-lh", "precuneus-rh"])
    values = regions.painted([0.75 if name.endswith("lh") else 0.25 for name in regions.names])
    found = api.SourceMap(cortex, values, "Two parcels")
    figure = api.plot(found, limits=(0, 1), surface=surface, dpi=200)
    views = {name: pixels_of(figure, name) for name in VIEWS}
    # From the left the nose is on the left, for whichever hemisphere is seen.
    for name, value, in_front in [("Left, lateral", 0.75, True), ("Right, medial", 0.25, False)]:
        mask, bar = coloured(views[name]), np.array(matplotlib.colormaps["viridis"](value)[:3])
        assert (np.abs(views[name][mask] - 255 * bar).max(axis=1) <= 2).mean() > 0.8
        assert (np.nonzero(mask)[1].mean() < mask.shape[1] / 2) == in_front
        assert mask.mean() > 0.03
    assert coloured(views["Right, lateral"]).mean() < 0.003
    assert any("Template head" in each for each in words_of(figure))


@pytest.mark.slow
def test_slices_pass_through_the_peak_with_left_on_the_left():
    sources = testing.forward("volume").sources
    row = np.linalg.norm(sources.positions - [-0.045, 0.02, 0.05], axis=1).argmin()
    values = np.zeros((len(sources), 3))
    values[row] = 1e-9, 5e-9, 2e-9
    estimate = api.SourceEstimate(sources, api.StoredActivity(values), 100, 0, 3, "MNE", unit="Am")
    figure = api.plot(estimate, dpi=150)
    x = round(sources.positions[row, 0] * 1e3)
    assert {"MNE, at 10 ms", "MNE (nAm)", "5", f"MRI x −{-x} mm"} <= set(words_of(figure))
    for name in ("Coronal", "Axial"):
        mask = coloured(pixels_of(figure, name))
        assert 0 < np.nonzero(mask)[1].mean() < 0.4 * mask.shape[1]


@pytest.mark.slow
def test_68_parcels_are_named_on_a_page_and_by_lobe_in_a_column(cortex):
    regions = api.region(cortex, ["*"])
    values = np.abs(np.corrcoef(np.random.default_rng(0).normal(size=(68, 20))))
    result = api.Connectivity("regions", regions.names, values, "wpli", (8, 13), regions)
    page, column = api.plot(result, dpi=100), api.plot(result, width=85, dpi=100)
    assert set(regions.names) <= set(words_of(page))
    assert {"L frontal", "R occipital"} <= set(words_of(column))
    assert faults_of_lettering(page) == faults_of_lettering(column) == []
