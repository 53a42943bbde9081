"""Source spaces, the fitted template cortex and morphing."""

from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
import scipy
from nibabel import freesurfer

from tests.support.oracle import relative_error
from workbench import api
from workbench.core.anatomy.cortex.morph import morph_matrix
from workbench.core.anatomy.cortex.template import CAVEAT, with_template_cortex
from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.anatomy.source_spaces.placing import cortical_space, depths, is_deep
from workbench.core.data import Hemisphere
from workbench.io.anatomy.template import template
from workbench.steps.forward.sources import OWN_CORTEX

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


@pytest.fixture(scope="module")
def subject(data):
    return api.read(data / "subjects/sample_ecog")


@pytest.fixture(scope="module")
def sources(subject):
    return api.source_space(subject)


@pytest.fixture(scope="module")
def to_template(subject):
    return morph_matrix(cortical_space(subject, None), cortical_space(template(), None))


def white(anatomy):
    return np.vstack([each.white.xyz for each in anatomy.cortex])


def ball(radii):
    sphere = icosphere(3)
    return replace(sphere, xyz=sphere.xyz * radii)


def test_patches_on_a_ball_are_even_radial_and_cover_it():
    sphere = icosphere(5)
    hemisphere = Hemisphere(replace(sphere, xyz=sphere.xyz * 0.05))
    found = api.source_space(api.Anatomy("balls", cortex=(hemisphere, hemisphere)), spacing=8)
    assert found.areas.sum() == pytest.approx(2 * 4 * np.pi * 0.05**2, rel=1e-3)
    assert found.spacing == pytest.approx(0.008, rel=0.01)
    assert found.areas.std() < 0.3 * found.areas.mean()
    assert (found.normals * found.positions / 0.05).sum(axis=1).min() > 0.995


def test_both_banks_of_a_narrow_fold_get_their_own_sources():
    sphere = icosphere(5)
    hemisphere = Hemisphere(replace(sphere, xyz=sphere.xyz * [0.05, 0.05, 0.0005]))
    found = api.source_space(api.Anatomy("folds", cortex=(hemisphere, hemisphere)))
    inner = np.linalg.norm(found.positions, axis=1) < 0.04
    for bank in (1, -1):
        count = (inner & (found.normals[:, 2] * bank > 0.99)).sum()
        assert count == pytest.approx(2 * np.pi * 40**2 / 7**2, rel=0.15)


@pytest.mark.slow
def test_a_cortex_is_covered_at_least_as_evenly_as_by_mne(data, sources, note_figure):
    theirs = mne.setup_source_space(
        "sample_ecog", "oct5", subjects_dir=data / "subjects", add_dist=False, verbose="error"
    )[0]
    area = np.linalg.norm(np.cross(*np.diff(theirs["rr"][theirs["tris"].T], axis=0)), axis=1).sum()
    assert sources.by_hemisphere(sources.areas)[0].sum() == pytest.approx(area / 2, rel=1e-6)
    np.testing.assert_allclose(
        sources.by_hemisphere(sources.positions)[0], theirs["rr"][sources.vertices[0]], atol=1e-8
    )
    ours = cortical_space(sources.anatomy, np.sqrt(area / 2 / theirs["nuse"])).vertices[0]
    assert len(ours) == theirs["nuse"]
    graph = mne.surface.mesh_dist(theirs["tris"], theirs["rr"])
    gaps = [
        scipy.sparse.csgraph.dijkstra(graph, indices=each, min_only=True).max() * 1e3
        for each in (ours, theirs["vertno"])
    ]
    note_figure("widest gap mm, ours and mne", gaps)
    assert gaps[0] < gaps[1]


def test_the_lattice_is_that_of_mne(data, note_figure):
    ours = api.source_space(data / "subjects/sample", "volume")
    surface = data / "subjects/sample/bem/inner_skull.surf"
    [theirs] = mne.setup_volume_source_space(pos=7.0, surface=surface, verbose="error")
    nodes = [
        set(map(tuple, np.rint(each * 1e3)))
        for each in (ours.positions, theirs["rr"][theirs["vertno"]])
    ]
    note_figure("lattice points, ours and mne", list(map(len, nodes)))
    # mne measures the margin to the nearest vertex, and we to the triangles, which are nearer.
    assert nodes[0] <= nodes[1]
    extra = np.array(list(nodes[1] - nodes[0])) / 1e3
    assert len(extra) < 0.03 * len(ours)
    skull = ours.anatomy.surface("inner_skull")
    assert scipy.spatial.KDTree(skull.xyz).query(extra)[0].min() >= 0.005
    assert 0 < depths(skull, extra).min() <= depths(skull, extra).max() < 0.005


def test_depth_has_the_right_sign_in_a_creased_skull():
    path = Path(mne.__file__).parent / "data/fsaverage/fsaverage-inner_skull-bem.fif"
    [stored] = mne.read_bem_surfaces(path, verbose="error")
    skull = api.Surface(stored["rr"].astype(float), "mri", stored["tris"])
    assert depths(skull, white(template())).min() > 0
    assert depths(skull, 3 * skull.xyz - 2 * skull.xyz.mean(axis=0)).max() < 0


@pytest.mark.parametrize("margin", [-0.002, 0, 0.005, 0.02])
def test_the_quick_test_of_depth_agrees_with_the_distances(margin):
    skull = template().surfaces["inner_skull"]
    points = np.random.default_rng(0).uniform(skull.xyz.min(0), skull.xyz.max(0), (1500, 3))
    np.testing.assert_array_equal(is_deep(skull, points, margin), depths(skull, points) >= margin)


@pytest.mark.parametrize("with_mni", [True, False])
def test_the_fitted_template_lies_near_the_true_cortex(subject, to_template, with_mni, note_figure):
    bare = replace(subject, cortex=(), to_mni=subject.to_mni if with_mni else None)
    fitted = with_template_cortex(bare, template())
    errors = np.linalg.norm(white(fitted) - to_template @ white(subject), axis=1)
    note_figure("median distance to the matching vertex, mm", np.median(errors) * 1e3)
    assert np.median(errors) < 0.01
    for side, each in zip((-1, 1), fitted.cortex, strict=True):
        assert depths(subject.surface("inner_skull"), each.pial).min() > 0
        assert side * each.white.xyz[:, 0].mean() > 0.015


def test_a_bare_t1_is_told_what_makes_its_cortex(data):
    with pytest.raises(api.InputError, match="The step cortex"):
        api.source_space(data / "subjects/sample/mri/T1.mgz")


def test_a_subject_without_a_cortex_gets_the_template_and_says_so(data, note_figure):
    with api.collecting_warnings() as warnings:
        found = api.source_space(data / "subjects/sample")
    assert warnings == [f"{CAVEAT} {OWN_CORTEX}"] == [api.info(found)["caveat"]]
    assert api.source_space.label(found).startswith("Template cortex")
    labels = found.by_hemisphere(found.anatomy.parcellation.sample(found.positions, nearest=True))
    shares = [np.isin(*pair).mean() for pair in zip(labels, [(2, 3), (41, 42)], strict=True)]
    note_figure("share in the cerebrum of the same side", shares)
    assert min(shares) > 0.7


def test_a_skull_that_is_no_head_gets_a_lattice_or_a_refusal():
    rod = api.Anatomy("rod", surfaces={"inner_skull": ball([0.03, 0.03, 0.12])})
    assert not api.source_space(rod).vertices
    with pytest.raises(api.InputError, match="too unlike"):
        api.source_space(rod, "cortex")
    with pytest.raises(api.InputError, match="No point of the lattice"):
        api.source_space(rod, "volume", margin=40)
    skull = ball(0.08)
    for wrong, cause in [
        (replace(skull, triangles=skull.triangles[1:]), "is open"),
        (ball(80), "Check its unit"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.source_space(api.Anatomy("head", surfaces={"inner_skull": wrong}))


def test_curvature_matches_the_template_only_by_the_registered_spheres(
    data, subject, to_template, note_figure
):
    own, other = (np.concatenate([h.curvature for h in a.cortex]) for a in (subject, template()))
    spheres = [
        freesurfer.read_geometry(data / f"subjects/sample_ecog/surf/{side}.sphere")[0] / 100
        for side in ("lh", "rh")
    ]
    cortex = tuple(replace(h, sphere=s) for h, s in zip(subject.cortex, spheres, strict=True))
    unregistered = morph_matrix(
        cortical_space(replace(subject, cortex=cortex), None), cortical_space(template(), None)
    )
    right, wrong = (np.corrcoef(each @ own, other)[0, 1] for each in (to_template, unregistered))
    note_figure("curvature correlation, registered and not", [right, wrong])
    assert right > 0.45
    assert abs(wrong) < 0.2


@pytest.mark.parametrize("smooth", [0, 3])
def test_constants_stay_constant_and_left_stays_left(sources, smooth):
    values = np.repeat([3.0, -1.0], list(map(len, sources.vertices)))
    morphed = api.morph(api.SourceMap(sources, values, "Sides", "nAm"), smooth=smooth)
    np.testing.assert_allclose(morphed.values, np.repeat([3.0, -1.0], 10242))
    assert morphed.sources.positions[morphed.values > 0, 0].mean() < -0.02
    assert (morphed.title, morphed.unit) == ("Sides", "nAm")


@pytest.mark.slow
def test_morphing_agrees_with_mne(data, subject, to_template, tmp_path, note_figure):
    for name, anatomy in [("own", subject), ("other", template())]:
        (tmp_path / name / "surf").mkdir(parents=True)
        for side, each in zip(("lh", "rh"), anatomy.cortex, strict=True):
            path = tmp_path / name / "surf" / f"{side}.sphere.reg"
            freesurfer.write_geometry(path, each.sphere * 100, each.white.triangles)
    maps = mne.read_morph_map("own", "other", tmp_path, verbose="error")
    curvature = np.concatenate([each.curvature for each in subject.cortex])
    theirs = scipy.sparse.block_diag(maps)
    own, other = (np.vstack([h.sphere for h in each.cortex]) for each in (subject, template()))
    misses = [np.linalg.norm(each @ own - other, axis=1) for each in (to_template, theirs)]
    # mne tries only the triangles at the nearest vertex, and so misses a few points.
    hit = misses[1] < 2e-4
    note_figure("worst miss on a 100 mm sphere, ours and mne", np.max(misses, axis=1) * 100)
    assert misses[0].max() <= misses[1].max()
    assert hit.mean() > 0.95
    error = relative_error((to_template @ curvature)[hit], (theirs @ curvature)[hit])
    note_figure("share that mne hits, and morphed curvature there", [hit.mean(), error])
    assert error < 0.01


@pytest.mark.parametrize("name", ["map-rh.stc", "map.csv"])
def test_a_map_from_a_file_morphs_like_the_map_itself(subject, sources, tmp_path, name):
    original = api.SourceMap(sources, sources.positions[:, 1], "Front", "m")
    api.write(original, tmp_path / name)
    with pytest.raises(api.InputError, match="Give subject"):
        api.morph(tmp_path / name)
    with pytest.raises(api.InputError, match="not on the cortex of Template"):
        api.morph(tmp_path / name, subject=template())
    morphed = api.morph(tmp_path / name, subject=subject, spacing=10)
    np.testing.assert_allclose(morphed.values, api.morph(original, spacing=10).values, atol=1e-7)
    assert np.corrcoef(morphed.values, morphed.sources.positions[:, 1])[0, 1] > 0.95
