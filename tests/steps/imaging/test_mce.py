"""The surface projection, and minimum current estimates in studies and commands."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import heads
from workbench import api
from workbench.cli import main
from workbench.core.anatomy.mesh.distances import icosphere
from workbench.core.data import StoredActivity
from workbench.core.data.geometry import unit
from workbench.core.imaging.mce.surface import outermost_crossings
from workbench.io.anatomy.template import template

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")

CENTRE = np.array([0.003, -0.01, 0.02])
AUDITORY = "vectorview/left_auditory-ave.fif"
NOISE = "vectorview/test-cov.fif"
REFERENCE = np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3


def ball(radius, level=4):
    mesh = icosphere(level)
    return api.Surface(CENTRE + radius * mesh.xyz, "mri", mesh.triangles)


def estimate_at(positions, anatomy=None, values=None):
    """Sample k has 10 nAm at source k."""
    anatomy = anatomy or api.Anatomy("ball", surfaces={"brain": ball(0.08)})
    values = 1e-8 * np.eye(len(positions)) if values is None else values
    sources = api.SourceSpace(anatomy, np.array(positions), 0.01)
    return api.SourceEstimate(
        sources, StoredActivity(values), 1e3, 0, values.shape[1], "MCE", unit="Am"
    )


@pytest.fixture(scope="module")
def rays():
    return unit(np.random.default_rng(0).standard_normal((200, 3)))


@pytest.fixture(scope="module")
def lattice(data):
    options = {"sphere": (0, 0, 40), "kind": "volume", "spacing": 10}
    return api.forward(data / AUDITORY, data / "subjects/sample", data / heads.TRANS, **options)


def test_a_ray_ends_on_the_outermost_layer(rays):
    inner, outer = ball(0.05, 2), ball(0.08, 3)
    triangles = np.vstack([outer.triangles, inner.triangles + len(outer.xyz)])
    both = api.Surface(np.vstack([outer.xyz, inner.xyz]), "mri", triangles)
    found, reaches = outermost_crossings(both, CENTRE, rays)
    assert ((found >= 0) & (found < len(outer.triangles))).all()
    np.testing.assert_allclose(reaches, 0.08, rtol=0.006)


def test_currents_keep_their_sum_their_radius_and_their_side(rays):
    depths = np.random.default_rng(1).uniform(0.02, 0.07, (200, 1))
    result = api.project_to_surface(estimate_at(CENTRE + rays * depths))
    values = result.read()
    np.testing.assert_allclose(values.sum(axis=0), 1e-8)
    assert np.count_nonzero(values, axis=0).max() == 3
    places = result.sources.positions[values.argmax(axis=0)]
    assert np.linalg.norm(places - CENTRE - 0.08 * rays, axis=1).max() < 0.004
    left, right = result.sources.by_hemisphere(values)
    assert not right[:, rays[:, 0] < -0.1].any() and not left[:, rays[:, 0] > 0.1].any()
    rows = [values[:, 5].argmax(), 0, values[:, 7].argmax()]
    np.testing.assert_array_equal(result.read(3, 9, rows), values[rows, 3:9])


def test_shares_are_inverse_to_the_distances():
    mesh = ball(0.08)
    corners = mesh.xyz[mesh.triangles[mesh.xyz[mesh.triangles, 0].mean(axis=1).argmin()]]
    points = np.array([corners[0], [0.6, 0.3, 0.1] @ corners])
    result = api.project_to_surface(estimate_at((points + CENTRE) / 2))
    rows = [np.linalg.norm(result.sources.positions - each, axis=1).argmin() for each in corners]
    inverse = 1 / np.linalg.norm(corners - points[1], axis=1)
    expected = np.column_stack([[1, 0, 0], inverse / inverse.sum()])
    np.testing.assert_allclose(result.read()[rows] * 1e8, expected, atol=1e-5)


def test_on_a_cortex_left_stays_left():
    places = np.array([[-0.045, -0.02, 0.03], [0.045, -0.02, 0.03], [0, -0.045, -0.05]])
    with api.collecting_warnings() as warnings:
        result = api.project_to_surface(estimate_at(places, template()), "cortex")
    left, right = (each.sum(axis=0) for each in result.sources.by_hemisphere(result.read()))
    np.testing.assert_allclose([left[0], right[1], left[2] + right[2]], 1e-8)
    assert any("1 of 3 sources miss the cortex" in each for each in warnings)
    peaks = result.sources.positions[result.read().argmax(axis=0)]
    assert np.linalg.norm(peaks - places, axis=1)[:2].max() < 0.025


def test_a_contrast_keeps_its_sign_and_bare_sources_get_their_hull(rays):
    bare = estimate_at(CENTRE + 0.07 * rays, api.Anatomy("bare"), -1e-8 * np.eye(200))
    with pytest.warns(api.WorkbenchWarning, match="hull"):
        result = api.project_to_surface(replace(bare, signed=True))
    assert result.signed
    np.testing.assert_allclose(result.read().sum(axis=0), -1e-8)


def test_what_cannot_be_projected_is_refused(rays, data):
    estimate = estimate_at(CENTRE + 0.07 * rays)
    for given, options, cause in [
        (replace(estimate, method="dSPM", unit=""), {}, "dSPM does not give currents"),
        (estimate, {"centre": (200, 0, 0)}, "not enclosed"),
        (estimate_at(rays * np.nan), {}, "no positions"),
        (estimate_at(rays * [1, 1, 0], api.Anatomy("flat")), {}, "no volume"),
        (estimate_at(rays * 0.12), {"subject": data / "subjects/sample"}, "outside the inner"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.project_to_surface(given, **options)


def auditory(data, lattice, noise):
    return api.image(data / AUDITORY, lattice, method="mce", baseline=(-200, 0), noise=noise)


@pytest.mark.parametrize(
    ("noise", "expected"), [("fixed", (52.2, 6.5)), ("baseline", (57.5, 13.1)), (NOISE, (3.4, 6.3))]
)
def test_only_measured_noise_puts_the_peaks_at_the_dipoles(data, lattice, noise, expected):
    """Noise without correlations lets the brain's background outweigh the left source."""
    places = lattice.positions
    values = auditory(data, lattice, data / noise if noise == NOISE else noise).at(0.09)
    peaks = [(values * (places[:, 0] * side > 0)).argmax() for side in (-1, 1)]
    distances = np.linalg.norm(places[peaks] - REFERENCE, axis=1) * 1e3
    assert distances == pytest.approx(expected, abs=0.1)


def test_a_measured_response_is_projected_over_both_temporal_lobes(data, lattice, note_figure):
    estimate = auditory(data, lattice, data / NOISE)
    result = api.project_to_surface(estimate)
    values = result.at(0.09)
    assert values.sum() == pytest.approx(estimate.at(0.09).sum())
    places = lattice.head_to_mri.inverse().move(result.sources.positions, "mri")
    for dipole in REFERENCE:
        near = np.linalg.norm(places - dipole, axis=1) < 0.035
        note_figure("share", values[near].sum() / values.sum())
        assert values[near].sum() / values.sum() > 4 * near.mean()


def test_currents_along_normals_lose_their_signs(data):
    subject, trans = data / "subjects/sample", data / heads.TRANS
    forward = api.forward(data / AUDITORY, subject, trans, sphere=(0, 0, 40), spacing=12)
    estimate = api.image(data / AUDITORY, forward, method="mce", orientations="cortex")
    result = api.project_to_surface(estimate, "cortex")
    assert estimate.signed and not result.signed
    assert result.at(0.09).sum() == pytest.approx(np.abs(estimate.at(0.09)).sum())


def test_a_study_keeps_both_estimates(data, lattice, tmp_path):
    api.write(lattice, tmp_path / "a-fwd.fif")
    with api.Study.create(tmp_path / "a.study") as study:
        inputs = [study.run(api.read, path) for path in (data / AUDITORY, tmp_path / "a-fwd.fif")]
        items = [study.run(api.image, *inputs, method="mce")]
        items.append(study.run(api.project_to_surface, items[0]))
        before = [study.result(each).read(170, 180) for each in items]
    with api.Study.open(tmp_path / "a.study") as study:
        for item, values in zip(items, before, strict=True):
            assert values.any()
            np.testing.assert_allclose(study.result(item).read(170, 180), values, atol=1e-17)


def test_the_commands_work_from_files(data, lattice, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    api.write(lattice, "a-fwd.fif")
    common = ["--forward", "a-fwd.fif", "-o"]
    assert (
        main(
            [
                "image",
                str(data / AUDITORY),
                "--method",
                "mce",
                "--singular-values",
                "30",
                *common,
                "a.stc",
            ]
        )
        == 0
    )
    subject = ["--subject", str(data / "subjects/sample"), "--onto", "cortex"]
    assert main(["project-to-surface", "a-vl.stc", *subject, *common, "b.stc"]) == 0
    before, after = mne.read_source_estimate("a-vl.stc"), mne.read_source_estimate("b-lh.stc")
    assert np.count_nonzero(before.data, axis=0).max() == 30
    np.testing.assert_allclose(after.data.sum(axis=0), before.data.sum(axis=0), rtol=1e-5)
