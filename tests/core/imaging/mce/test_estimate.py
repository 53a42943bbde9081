"""The minimum current estimate against the paper's programme, solved by HiGHS."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import oracle
from tests.support.minimum_current import Paper, ball_forward, highs, problem_of
from tests.support.sources import POSITIONS, average, bumps
from workbench import api
from workbench.core.data import ArraySource
from workbench.core.feedback import collecting_warnings, reporting_to
from workbench.core.imaging.mce.estimate import conductor_centre, minimum_current

ORIENTATIONS = ["estimate", "cortex"]


@pytest.fixture(scope="module")
def problem():
    return problem_of(ball_forward())


@pytest.fixture(scope="module")
def evoked():
    return average(bumps(80, 105, 130), 0.3)


def narrowed(forward, rows):
    kept = np.isin(np.arange(len(forward.sources)), rows)
    return replace(forward, sources=forward.sources.pick(kept), gain=forward.gain[kept])


@pytest.mark.parametrize("cutoff", [5, 30, 60])
@pytest.mark.parametrize("orientations", ORIENTATIONS)
def test_it_solves_the_papers_programme(problem, evoked, orientations, cutoff, note_figure):
    activity = minimum_current(problem, evoked, cutoff, orientations)
    paper, gaps = Paper(problem, cutoff, orientations == "cortex"), []
    currents, vectors = activity.read(90, 160) * 1e9, activity.vectors(90, 160) * 1e9
    for sample in (0, 50, 69):
        columns, data, directions = paper.programme(evoked.data[:, 90 + sample])
        theirs, ours = highs(columns, data, paper.weights, paper.cortex), currents[:, sample]
        gaps.append(abs(paper.weights @ np.abs(ours) / theirs.fun - 1))
        assert oracle.relative_error(columns @ ours, data) < 1e-8
        in_mri = problem.forward.head_to_mri.rotate(directions, "head")
        np.testing.assert_allclose(vectors[..., sample], in_mri * ours[:, None], atol=1e-6)
    note_figure("objective", max(gaps))
    assert max(gaps) < 1e-6
    assert np.count_nonzero(currents, axis=0).max() <= cutoff
    assert (currents.min() < 0) == activity.signed == paper.cortex


def test_noise_free_sources_on_the_cortex_come_back_exactly(problem, evoked):
    forward = problem.forward
    rows = [np.linalg.norm(forward.positions - each, axis=1).argmin() for each in POSITIONS]
    truth = np.zeros((len(forward.sources), 3))
    truth[rows, [0, 1, 2]] = 20e-9, -30e-9, 10e-9
    gain = np.einsum("nk,nkc->cn", forward.normals, forward.gain.astype(float))
    activity = minimum_current(problem, replace(evoked, data=gain @ truth), orientations="cortex")
    np.testing.assert_allclose(activity.read(0, 3), truth, atol=1e-15)


@settings(max_examples=6)
@given(st.lists(st.integers(121, 159), unique=True, max_size=6), st.sampled_from(ORIENTATIONS))
def test_values_do_not_depend_on_how_they_are_asked_for(problem, evoked, cuts, orientations):
    whole = minimum_current(problem, evoked, orientations=orientations)
    expected, pieces, ends = whole.read(120, 160), replace(whole), [120, *sorted(cuts), 160]
    with ThreadPoolExecutor(3) as pool:
        parts = list(pool.map(pieces.read, ends[-2::-1], ends[:0:-1]))
    np.testing.assert_allclose(np.hstack(parts[::-1]), expected, atol=1e-17)
    rows = np.argsort(-np.abs(expected).sum(axis=1))[[3, 0, 3, -1]]
    np.testing.assert_array_equal(whole.read(120, 160, rows), expected[rows])


def test_a_neighbour_shortens_the_search(problem):
    activity = minimum_current(problem, average(bumps(80, 105, 130), 0, brain=1))
    warm = sum(each.pivots for each in activity.solutions(130, 160))
    cold = sum(next(replace(activity).solutions(k, k + 1)).pivots for k in range(130, 160))
    assert warm < cold / 2


def test_a_recording_gives_what_an_average_does_and_can_be_cancelled(problem, evoked):
    recording = api.Recording(evoked.sensors, 500.0, 251, ArraySource(evoked.data))
    activity, expected = minimum_current(problem, recording), minimum_current(problem, evoked)
    np.testing.assert_allclose(activity.read(140, 150), expected.read(140, 150), atol=1e-17)

    def cancel(fraction):
        if fraction > 0:
            raise api.CancelledError

    with reporting_to(cancel), pytest.raises(api.CancelledError):
        activity.read(0, 251)


def test_the_centre_of_the_head_carries_no_current(evoked):
    problem = problem_of(ball_forward(0.014, -1))
    positions = problem.forward.positions
    radii = np.linalg.norm(positions - oracle.ORIGIN, axis=1)
    centre = conductor_centre(problem.lead()[radii > 0], positions[radii > 0])
    np.testing.assert_allclose(centre, oracle.ORIGIN, atol=1e-6)
    np.testing.assert_array_equal(
        minimum_current(problem, evoked).used, np.flatnonzero(radii > 0.03)
    )
    assert minimum_current(problem, evoked, exclude=0).read(0, 60)[radii < 0.03].any()
    with pytest.raises(api.InputError, match="within 30 mm"):
        minimum_current(problem_of(narrowed(problem.forward, np.flatnonzero(radii < 0.03))), evoked)


def test_a_fixed_forward_model_gives_what_the_normals_do(problem, evoked):
    free = problem.forward
    fixed = problem_of(replace(free, gain=free.normal_gain()[:, None]))
    ours = minimum_current(fixed, evoked).read(140, 165)
    expected = minimum_current(problem, evoked, orientations="cortex").read(140, 165)
    assert oracle.relative_error(ours, expected) < 1e-4


def test_degenerate_data_do_not_stall_it(problem, evoked):
    forward = problem.forward
    fields = np.einsum("nk,nkc->cn", forward.normals, forward.gain.astype(float))[:, ::3]
    activity = minimum_current(problem, replace(evoked, data=fields * 30e-9), orientations="cortex")
    found = np.abs(activity.read(0, fields.shape[1])).argmax(axis=0)
    truth = np.arange(0, len(forward.sources), 3)
    audible = activity.weights[truth] > activity.weights.min()
    np.testing.assert_array_equal(found[audible], truth[audible])


def test_too_few_sources_are_reconciled_or_refused(problem, evoked):
    few = problem_of(narrowed(problem.forward, np.arange(20) * 50))
    with pytest.warns(api.WorkbenchWarning, match="uses 20 singular values, not 30"):
        assert minimum_current(few, evoked, orientations="cortex").read(140, 141).all()
    assert minimum_current(few, evoked, singular_values=5).read(140, 141).any()


def test_bad_input_is_refused(problem, evoked):
    lattice = replace(problem.forward, sources=replace(problem.sources, normals=None))
    with pytest.raises(api.InputError, match="no normal"):
        minimum_current(problem_of(lattice), evoked, orientations="cortex")
    with pytest.raises(api.InputError, match="at least 1"):
        minimum_current(problem, evoked, 0)
    with pytest.raises(api.InputError, match="not numbers"):
        minimum_current(problem, replace(evoked, data=evoked.data * np.nan)).read(0, 1)
    with pytest.warns(api.WorkbenchWarning, match="snr is not used"):
        minimum_current(problem, evoked, snr=10)


def test_an_infeasible_programme_names_the_way_out(problem, evoked):
    activity = minimum_current(problem, evoked)
    starved = replace(activity, lead=activity.lead[..., :3], used=activity.used[:3])
    with pytest.raises(api.InputError, match=r"No currents at these 3 sources.*fewer singular"):
        starved.read(140, 141)


def test_too_few_patterns_for_the_response_are_named(problem):
    strong = average(bumps(80, 105, 130), 0.01)
    with collecting_warnings() as few:
        minimum_current(problem, strong, 1)
    with collecting_warnings() as enough:
        minimum_current(problem, strong, 30)
    assert "Use more singular values" in few[0]
    assert not enough
