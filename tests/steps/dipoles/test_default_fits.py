"""Dipoles with no option given, in a real head whose fields come from mne."""

from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy

from tests.support import heads, oracle
from tests.support.commands import run
from tests.truth import sessions
from tests.truth.heads import true_head
from workbench import api
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data.dipoles import CAUSES
from workbench.core.data.head_positions import movement_of
from workbench.core.dipoles.uncertainty.errors import displaced
from workbench.io.fif.sensors import sensors_from_info

pytestmark = [
    pytest.mark.usefixtures("quiet_mne"),
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
]
AUDITORY = "vectorview/left_auditory-ave.fif"
PLACES = np.array([[-0.05, 0.01, 0.07], [0.048, 0.015, 0.072], [-0.02, 0.06, 0.1]])
MOMENTS = np.array([[0, 0.6, 0.8], [0, 0.6, 0.8], [0.6, 0.8, 0]])


@pytest.fixture(scope="module")
def head(data, quiet_mne):
    return true_head(data, "sample")


@pytest.fixture(scope="module")
def fields(head):
    return np.einsum("ni,nic->nc", MOMENTS, head.lead(PLACES))


@pytest.fixture(scope="module")
def left(data, head, fields):
    return api.average(sessions.session(data, head.info, sessions.response_of(fields[0]), 0))


def error(dipoles, place, row=0):
    return float(np.linalg.norm(dipoles.position[row] - place)) * 1e3


def holds(dipoles, place):
    offset = dipoles.position[0] - place
    return offset @ np.linalg.solve(dipoles.uncertainty[0], offset) < 7.81


def with_points(averages, rows):
    points = averages.sensors.digitization
    points = rows and replace(points, xyz=points.xyz[rows], roles=points.roles[rows])
    return replace(averages.condition(), sensors=replace(averages.sensors, digitization=points))


def test_the_head_is_the_best_that_there_is(data, left):
    own = api.coregister(left, data / "subjects/sample", trans=data / heads.TRANS, refine=False)
    template = api.coregister(left, api.template_anatomy(left))
    found = {
        "One-compartment BEM of the patient's skull": api.fit_dipole(left, 100, trans=own),
        "Template BEM scaled to the head points": api.fit_dipole(left, 100),
        "Template BEM scaled to the landmarks": api.fit_dipole(with_points(left, slice(3)), 100),
        "Sphere at (0, 0, 40) mm": api.fit_dipole(with_points(left, None), 100),
    }
    assert [each.head_model for each in found.values()] == list(found)
    errors = [error(each, PLACES[0]) for each in found.values()]
    assert errors[0] < 2.5 and errors[1] < 3.5
    assert all(holds(each, PLACES[0]) for each in found.values())
    assert api.fit_dipole(left, 100, trans=template).head_model == list(found)[1]
    assert api.forward(left, trans=own, spacing=20, kind="volume").model == next(iter(found))


def test_a_watershed_skull_that_folds_through_itself_is_mended(data):
    own = true_head(data, "sample_ecog")
    anatomy = api.Anatomy("folded", surfaces={"inner_skull": own.skull})
    measurement = api.Evoked("", sensors_from_info(own.info), np.zeros((306, 1)), 1.0, 0.0, 1)
    given = {"trans": api.Transform("head", "mri", own.head_to_mri), "subject": anatomy}
    with pytest.raises(api.InputError, match="intersects itself"):
        api.head_model(measurement, "bem-1", **given)
    [skull] = api.head_model(measurement, **given).conductor.surfaces
    apart = MeshIndex(own.skull).nearest(given["trans"].move(skull.xyz, "head")).distances
    assert np.abs(apart).max() < 0.001


def test_the_default_model_is_that_of_head_model_also_from_a_file(left, tmp_path):
    api.write(api.head_model(left), tmp_path / "a.head")
    given, default = api.fit_dipole(left, 100, head=tmp_path / "a.head"), api.fit_dipole(left, 100)
    np.testing.assert_allclose(given.position, default.position, atol=1e-6)
    np.testing.assert_allclose(given.uncertainty, default.uncertainty, rtol=1e-3, atol=1e-10)


def test_the_command_names_the_models_and_the_causes(left, tmp_path):
    api.write(left, tmp_path / "x-ave.fif")
    printed, _ = run("fit-dipole", [tmp_path / "x-ave.fif"], "--time 100")
    assert "Head model: Template BEM" in printed and "Noise: Scatter of the trials" in printed
    assert "95% region within" in printed and "It would shrink with" in printed


def test_g_has_fixed_weights_and_the_criteria_judge_it(left):
    fit = api.fit_dipole(left, 100)
    evoked = left.condition()
    weights = np.where(np.array(evoked.sensors.kinds[:306]) == "grad", 1 / 5e-13, 1 / 20e-15)
    measured = evoked.data[:306, evoked.sample_at(0.1)]
    residual = (measured - fit.patterns[0, :306] * fit.amplitude[0]) * weights
    g = 1 - (residual**2).sum() / ((measured * weights) ** 2).sum()
    assert fit.g[0] == pytest.approx(g, abs=1e-4) and abs(fit.goodness[0] - g) > 0.02
    for limit, verdict in [(g - 0.005, "accepted"), (g + 0.005, "rejected")]:
        assert (
            api.review_dipoles(fit, criteria=[f"g >= {limit * 100:.2f}"]).review(0).verdict
            == verdict
        )
    assert api.dipole_table(fit).column("g_percent") == pytest.approx([g * 100], abs=0.01)


def test_each_cause_has_its_own_share(data, head, left):
    def largest(dipoles):
        assert dipoles.shares.sum() == pytest.approx(1)
        return CAUSES[dipoles.shares[0].argmax()]

    evoked = left.condition()
    rough = api.coregister(left, data / "subjects/sample", refine=False)
    moved = mne.transforms.translation(0, 0.008, 0) @ evoked.sensors.device_to_head.matrix
    restless = replace(
        evoked.sensors, movement=movement_of(evoked.sensors.device_to_head, moved[None])
    )
    assert largest(api.fit_dipole(replace(evoked, trials=2), 100)) == "noise"
    assert largest(api.fit_dipole(left, 100, sphere=(0, 0, 40))) == "head model"
    assert largest(api.fit_dipole(left, 100, trans=rough)) == "coregistration"
    assert largest(api.fit_dipole(replace(evoked, sensors=restless), 100)) == "head movement"
    placed = api.dipole_table(api.fit_dipole(left, 100), rough)
    assert placed.column("coregistration_percent")[0] > 50


def test_an_uncertain_pose_displaces_points_as_its_draws_do():
    random = np.random.default_rng(0)
    mixing = random.normal(0, 1, (6, 6)) * np.repeat([0.01, 0.001], 3)[:, None]
    draws = random.standard_normal((4000, 6)) @ mixing.T
    moved = (
        scipy.spatial.transform.Rotation.from_rotvec(draws[:, :3]).apply(PLACES[0]) + draws[:, 3:]
    )
    [expected] = displaced(mixing @ mixing.T, PLACES[:1])
    np.testing.assert_allclose(np.cov(moved.T), expected, atol=0.05 * expected.max())


def test_one_dipole_is_not_pulled_away_by_a_second_source(data, head, fields):
    response = sessions.response_of(fields[0] + 0.8 * fields[2])
    averages = api.average(sessions.session(data, head.info, response, 1))
    fit, plain = (api.fit_dipole(averages, 100, **o) for o in ({}, oracle.AS_XFIT))
    nearest = PLACES[np.linalg.norm(PLACES - fit.position[0], axis=1).argmin()]
    assert error(fit, nearest) < 4 and holds(fit, nearest)
    assert min(error(plain, place) for place in PLACES) > 8


@pytest.mark.parametrize("is_steady", [False, True])
def test_a_source_that_is_always_active_does_not_count_as_noise(data, head, fields, is_steady):
    wave = np.sin(2 * np.pi * np.arange(100) / 20) if is_steady else sessions.bump()
    response = np.outer(fields[0], 200e-9 * wave)
    recording = sessions.session(data, head.info, response, 3, period=0.5, trials=50)
    peak = 5600 + 5 * np.abs(wave).argmax()
    fit = api.fit_dipole(recording, peak)
    assert error(fit, PLACES[0]) < 6 and 100e-9 < fit.amplitude[0] < 300e-9


def test_a_refit_keeps_to_the_span_in_which_its_dipoles_are_active(data, head, fields):
    response = sessions.response_of(fields[0] + fields[1])
    response += np.outer(fields[2], 60e-9 * sessions.bump(0.3, 0.05))
    averages = api.average(sessions.session(data, head.info, response, 2))
    fits = [api.fit_dipole(averages, 100, channels=side) for side in ("Left", "Right")]
    model = api.dipole_model(averages, fits, ["refit"])
    assert 0.06 < model.span[0] < 0.1 < model.span[1] < 0.14
    assert max(error(model.dipoles, PLACES[row], row) for row in range(2)) < 4
    whole = api.dipole_model(averages, fits, ["refit"], when_active=False).dipoles
    assert max(error(whole, PLACES[row], row) for row in range(2)) > 8


@pytest.mark.parametrize("options", [{}, {"sphere": (0, 5, 50)}])
def test_a_model_is_applied_in_the_head_that_it_was_fitted_in(data, options):
    fit = api.fit_dipole(data / AUDITORY, 90, channels="Left", **options)
    applied = api.apply_model(data / AUDITORY, fit).dipoles
    assert applied.head_model == fit.head_model
    np.testing.assert_allclose(applied.origin, fit.origin)


def test_the_measured_auditory_response_has_a_dipole_on_each_side(data):
    found = api.propose_model(data / AUDITORY).dipoles
    # mne's fits to each half of the helmet, in the sphere at 0 0 40 mm.
    for reference in np.array([[-53.9, 16.1, 60.7], [50.2, 13.7, 71.1]]) / 1e3:
        assert min(error(found, reference, row) for row in range(len(found))) < 15


def test_offsets_are_removed_from_an_average_without_a_baseline(left):
    evoked = left.condition()
    offsets = np.random.default_rng(0).standard_normal((len(evoked.data), 1)) * evoked.data.max()
    shifted = replace(evoked, data=evoked.data + offsets, baseline=None, epochs=None, noise=None)
    assert error(api.fit_dipole(shifted, 100), PLACES[0]) < 4
    assert error(api.fit_dipole(shifted, 100, remove_offsets=False, noise="fixed"), PLACES[0]) > 10


def test_runs_are_aligned_before_they_are_merged(data, head, left, note_figure):
    motion = mne.transforms.translation(0.002, 0.01, 0.012) @ mne.transforms.rotation(z=0.08)
    pose = mne.transforms.Transform("meg", "head", motion @ head.info["dev_head_t"]["trans"])
    info = mne.Info(**dict(head.info) | {"dev_head_t": pose})
    field = MOMENTS[0] @ head.lead(PLACES[:1], info)[0]
    runs = [left, api.average(sessions.session(data, info, sessions.response_of(field), 5))]
    merged, plain = (api.fit_dipole(api.merge_runs(runs, align=a), 100) for a in (True, False))
    note_figure("mm: aligned, not", [error(merged, PLACES[0]), error(plain, PLACES[0])])
    assert error(merged, PLACES[0]) < 3 and holds(merged, PLACES[0])
    assert error(plain, PLACES[0]) > 5 and holds(plain, PLACES[0])
    assert merged.noise_model == "Scatter of the trials"
