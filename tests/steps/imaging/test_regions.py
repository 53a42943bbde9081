"""Regions and their waveforms."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.estimates import blob, cortex, estimate_of, lattice, nearest, noise
from tests.support.oracle import relative_error
from workbench import api
from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.anatomy.source_spaces.placing import cortical_space
from workbench.core.data import Hemisphere
from workbench.core.imaging.regions.labels import source_labels, source_name
from workbench.core.imaging.regions.making import regions_on
from workbench.core.imaging.regions.waveforms import region_waveform
from workbench.io.fif.source_spaces import sources_to_mne

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")
LEFT, RIGHT = (-50, -20, 8), (50, -20, 8)


def shapes(radii, spacing=None):
    sphere = icosphere(4)
    hemisphere = Hemisphere(replace(sphere, xyz=sphere.xyz * radii))
    return cortical_space(api.Anatomy("shapes", cortex=(hemisphere, hemisphere)), spacing)


def test_a_radius_follows_the_surface_of_one_hemisphere(note_figure):
    ball = shapes(0.05)
    [cap] = api.region(ball, centre=(0, 0, 50), radius=25).items
    arcs = 50 * np.arccos((ball.positions[cap.rows, 2] / 0.05).clip(max=1))
    share = ball.areas[cap.rows].sum() / (2 * np.pi * 0.05**2 * (1 - np.cos(0.5)))
    note_figure("share of the exact cap", share)
    assert arcs.max() <= 25.01
    assert 0.75 < share < 1.02
    fold = shapes([0.05, 0.05, 0.0005])
    [bank] = api.region(fold, centre=(0, 0, 0.5), radius=20).items
    assert len(bank.rows) > 20
    assert fold.positions[bank.rows, 2].min() > 0
    assert bank.rows.max() < len(fold.vertices[0])


def test_weights_in_a_lattice_are_a_ball_or_a_gaussian():
    box = lattice()
    assert len(api.region(box, centre=(0, 0, 20)).items[0].rows) == 7
    row = nearest(box, (0, 0, 20))
    for how in ({"centre": (0, 0, 20)}, {"patch": [row]}):
        [soft] = api.region(box, smooth=True, **how).items
        np.testing.assert_allclose(soft.weights, blob(box, row, 0.01)[soft.rows])
        assert len(soft.rows) == 123


@pytest.mark.slow
def test_labels_of_a_measured_subject(data, note_figure):
    subject = api.read(data / "subjects/sample_ecog")
    sources = api.source_space(subject, spacing=10)
    everything = api.region(sources, ["*"])
    share = sum(len(each.rows) for each in everything.items) / len(sources)
    note_figure("share labelled", share)
    assert share > 0.9
    left, right = api.region(sources, ["SuperiorTemporal"]).items
    assert (left.name, right.name) == ("superiortemporal-lh", "superiortemporal-rh")
    x = subject.to_mni.move(sources.positions, "mri")[:, 0]
    assert x[left.rows].max() < -0.025 < 0.025 < x[right.rows].min()
    assert source_name(sources, int(left.rows[3])) == "Left superior temporal gyrus"
    assert api.region(sources, ["*temporal-rh"], name="Lobe").names == ("Lobe",)
    with pytest.raises(api.InputError, match="Did you mean 'precentral-lh'"):
        api.region(sources, ["precentrl-lh"])
    box = api.source_space(subject, "volume", 10)
    [stem] = api.region(box, ["Brain-Stem"]).items
    assert {subject.label_at(each) for each in box.positions[stem.rows]} == {"Brain-Stem"}


def test_a_surface_parcellation_names_its_vertices():
    ball = shapes(0.05, 0.01)
    half = ball.anatomy.cortex[0]
    labels = np.digitize(half.white.xyz[:, 2], [-0.02, 0, 0.02]) - 1
    named = replace(half, labels=labels, label_names=("unknown", "belt", "cap"))
    ball = replace(ball, anatomy=replace(ball.anatomy, cortex=(named, named)))
    assert api.region(ball, ["*"]).names == ("belt-lh", "belt-rh", "cap-lh", "cap-rh")
    np.testing.assert_array_equal(source_labels(ball) == "", ball.positions[:, 2] < 0)


def test_by_factor_a_halving_passes_where_a_doubling_does():
    values = np.zeros(len(box := lattice()))
    values[:4] = -55, -45, 95, 105
    change = api.SourceMap(box, values, "Power change", "%")
    assert api.region(change, threshold=100, by_factor=True).items[0].rows.tolist() == [0, 3]
    assert api.region(change, threshold=100).items[0].rows.tolist() == [3]
    with pytest.raises(api.InputError, match="Only a change of power"):
        api.region(replace(change, unit=""), threshold=100, by_factor=True)


def test_a_threshold_is_in_the_shown_unit_and_splits_into_parts():
    box = lattice()
    left, right = (blob(box, nearest(box, (x, 0, 20)), 0.01) for x in (-30, 30))
    estimate = estimate_of(box, np.column_stack([10 * left, -20 * right]))
    [early] = api.region(estimate, threshold=5, time=-10).items
    np.testing.assert_array_equal(early.rows, np.flatnonzero(left >= 0.5))
    parts = api.region(estimate, threshold=5, split=True)
    assert parts.names == ("Right hemisphere", "Left hemisphere")
    np.testing.assert_array_equal(parts.items[1].rows, early.rows)
    [narrowed] = api.region(estimate, centre=(-30, 0, 20), radius=30, threshold=5).items
    np.testing.assert_array_equal(narrowed.rows, early.rows)


@pytest.mark.parametrize(
    ("mode", "theirs"),
    [("auto", "mean_flip"), ("pca", "pca_flip"), ("mean", "mean"), ("max", "max")],
)
def test_waveforms_are_those_of_mne(mode, theirs, note_figure):
    sources = cortex(None)
    estimate = noise(sources, 230)
    regions = [api.region(sources, centre=each, radius=15) for each in (LEFT, RIGHT)]
    vertices = np.concatenate(sources.vertices)
    labels = [
        mne.Label(vertices[each.items[0].rows], hemi=side, subject="Template")
        for each, side in zip(regions, ("lh", "rh"), strict=True)
    ]
    stored = mne.SourceEstimate(estimate.read(), list(sources.vertices), 0, 1, "Template")
    wanted = stored.extract_label_time_course(labels, sources_to_mne(sources), theirs)
    found = api.region_waveforms(estimate, regions, mode)
    note_figure("relative difference", error := relative_error(found.values, wanted * 1e9))
    assert error < 1e-9
    assert (found.unit, found.names) == (
        "nAm",
        ("Left transversetemporal", "Right transversetemporal"),
    )


@pytest.mark.parametrize("mode", ["aligned", "pca"])
def test_opposite_banks_do_not_cancel(mode):
    fold = shapes([0.05, 0.05, 0.0005])
    wave = np.sin(np.arange(30) / 3) + 0.2
    inner = np.flatnonzero(np.linalg.norm(fold.positions, axis=1) < 0.02)
    regions = api.region(fold, patch=inner)
    signed = estimate_of(fold, fold.normals[:, 2:] * wave)
    vectors = estimate_of(fold, np.tile([0, 0, 1.0], (len(fold), 1))[..., None] * wave)
    assert np.abs(api.region_waveforms(signed, regions, "mean").values).max() < 0.01
    for estimate in (signed, vectors):
        [found] = api.region_waveforms(estimate, regions, mode).values
        np.testing.assert_allclose(found * np.sign(found[0]), wave, atol=1e-3)


@pytest.mark.parametrize("mode", ["aligned", "pca"])
def test_a_lattice_gets_the_sign_of_its_main_direction(mode):
    box, wave = lattice(), np.sin(np.arange(30) / 3) + 0.2
    estimate = estimate_of(box, np.tile([0.6, 0, -0.8], (len(box), 1))[..., None] * wave)
    regions = api.region(box, centre=(0, 0, 20), smooth=True)
    np.testing.assert_allclose(api.region_waveforms(estimate, regions, mode).values[0], wave)
    np.testing.assert_allclose(api.region_waveforms(estimate, regions).values[0], np.abs(wave))


def test_the_sign_of_a_contrast_of_magnitudes_is_not_turned():
    weak, strong = (estimate_of(cortex(), np.full((len(cortex()), 3), size)) for size in (1.0, 3.0))
    regions = api.region(weak, centre=LEFT, radius=30)
    for mode in ("auto", "aligned", "pca"):
        found = api.region_waveforms(api.contrast(weak, strong), regions, mode)
        np.testing.assert_allclose(found.values, -2)


@given(st.integers(0, 448), st.sampled_from(["aligned", "mean", "sum", "rms", "max"]))
def test_a_part_of_a_waveform_is_that_of_the_whole(start, mode):
    ball = cortex(0.03)
    estimate = noise(ball, 450)
    [region] = api.region(ball, centre=LEFT, radius=30, smooth=True).items
    whole = region_waveform(estimate, region, mode)
    np.testing.assert_allclose(region_waveform(estimate, region, mode, start), whole[start:])
    values, weights = estimate.read(rows=region.rows), region.weights
    if mode == "sum":
        np.testing.assert_allclose(whole, weights @ values)
    if mode == "rms":
        np.testing.assert_allclose(whole**2, np.average(values**2, axis=0, weights=weights))


def test_regions_carry_over_to_other_sources_of_the_subject():
    coarse, fine = cortex(), cortex(0.005)
    regions = api.region(coarse, centre=LEFT, radius=25)
    [moved] = regions_on(regions, fine).items
    area = coarse.areas[regions.items[0].rows].sum()
    assert fine.areas[moved.rows].sum() == pytest.approx(area, rel=0.15)
    box = lattice(coarse.anatomy, 0.012)
    [inside] = regions_on(regions, box).items
    assert np.linalg.norm(box.positions[inside.rows] * 1e3 - LEFT, axis=1).max() < 40
    with pytest.raises(api.InputError, match="different cortices"):
        api.region_waveforms(noise(shapes(0.05)), regions)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "needs labels"),
        ({"labels": ["precentrall-lh"]}, "precentral-lh"),
        ({"centre": (500, 0, 0)}, "from the nearest source"),
        ({"patch": [10**6]}, "run from 0"),
        ({"threshold": 99}, "largest magnitude is"),
        ({"threshold": 1, "time": 900}, "outside the estimate"),
        ({"threshold": 1, "time": 4, "until": 0}, "before time"),
    ],
)
def test_refusals_name_their_cause(arguments, cause):
    with pytest.raises(api.InputError, match=cause):
        api.region(noise(cortex()), **arguments)


def test_the_template_has_labels_at_their_known_places_and_a_bare_cortex_says_it_has_none():
    sources = cortex()
    [left] = api.region(sources, labels=["transversetemporal-lh"]).items
    centre = sources.positions[left.rows].mean(axis=0) * 1e3
    assert np.linalg.norm(centre - [-45, -22, 7]) < 8  # Heschl's gyrus in MNI coordinates.
    bare = tuple(replace(each, labels=None) for each in sources.anatomy.cortex)
    with pytest.raises(api.InputError, match="no parcellation"):
        api.region(replace(sources, anatomy=replace(sources.anatomy, cortex=bare)), labels=["*"])
