"""What a user of mne writes out of habit gives mne's answer, or is refused with the way out."""

import mne
import numpy as np
import pandas as pd
import pytest

from tests.support import people
from tests.support.trial_files import measured_trials
from workbench import api

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")


@pytest.fixture(scope="module")
def trials(data):
    return measured_trials(data)


@pytest.fixture(scope="module")
def lattice(evokeds):
    grid = np.mgrid[20:61:10, -20:21:10, -30:31:10].reshape(3, -1).T[:, ::-1] / 1e3
    points = {"rr": grid[grid.sum(axis=1) < 0.08], "nn": np.tile([0.0, 0, 1], (len(grid), 1))}
    points["nn"] = points["nn"][: len(points["rr"])]
    sphere = mne.make_sphere_model((0, 0, 0.005), None, verbose="error")
    sources = mne.setup_volume_source_space(pos=points, verbose="error")
    info = evokeds[0].info
    return mne.make_forward_solution(info, None, sources, sphere, eeg=False, verbose="error")


def test_times_in_seconds_are_refused(trials, evokeds):
    with pytest.raises(api.InputError, match=r"baseline is in ms.*give -50 to 0\."):
        api.average(trials, baseline=(-0.05, 0))
    with pytest.raises(api.InputError, match=r"time is in ms.*give 90\."):
        api.fit_dipole(evokeds[0], 0.09)


@pytest.mark.parametrize(("shift", "time"), [(0, 0), (0.0004, 0.4)])
def test_a_sample_near_zero_is_no_time_in_seconds(evokeds, shift, time):
    evoked = evokeds[0].copy().shift_time(shift)
    dipoles = api.fit_dipole(evoked, time, sphere=(0, 0, 40), noise="fixed", channels="mag")
    assert dipoles.time[0] == pytest.approx(shift, abs=1e-6)


def test_a_latency_is_not_taken_for_a_time_in_the_first_trial(trials, lattice):
    for call in (
        lambda: api.fit_dipole(trials, 90),
        lambda: api.image(trials, lattice, span=(0, 90)),
    ):
        with pytest.raises(api.InputError, match="Run average first"):
            call()


def test_a_baseline_that_was_cropped_away_is_not_replaced(trials, tmp_path):
    theirs = trials["tone/left"].crop(-0.01, 0.1)
    api.write(api.crop(trials["tone/left"], (-10, 100)), path := tmp_path / "x-epo.fif")
    expected = theirs.average().apply_proj().get_data("grad")
    for given in (theirs, path):
        found = api.to_mne(api.average(given, reject=False)[0]).get_data("grad")
        np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_an_event_id_names_conditions(trials):
    means = api.average(trials, {"L": 1, "Both": [1, 2]}, reject=False)
    assert {e.name: e.trials for e in means} == {"L": len(trials["left"]), "Both": len(trials)}
    with pytest.raises(api.InputError, match="Conditions go in event"):
        api.average(trials, events={"L": 1})


def test_a_frame_of_participants_is_refused_in_one_line():
    with pytest.raises(api.InputError, match=r"^participants .* Save the table as"):
        api.group_test(people.matrices(np.ones((6, 3, 3))), pd.DataFrame({"id": range(6)}))


def test_plain_signals_have_a_connectivity():
    samples = np.random.default_rng(0).normal(size=(4, 4000))
    samples[2], samples[3] = np.roll(samples[0], 2), 0
    raw = mne.io.RawArray(samples, mne.create_info(4, 100.0, ["misc"] * 3 + ["stim"]))
    values = api.connectivity(raw).values
    assert values.shape == (3, 3) and values[0, 2] > 0.95 > 0.5 > values[0, 1]


def test_a_volume_estimate_opens_and_is_drawn_as_one(evokeds, lattice, tmp_path):
    options = {"method": "mne", "noise": "fixed", "span": (80, 100), "baseline": (-200, 0)}
    estimate = api.image(evokeds[0], lattice, **options)
    api.write(estimate, path := tmp_path / "x.nii.gz")
    back = api.read(path)
    assert (back.title, back.unit) == (estimate.title, "Am")
    np.testing.assert_allclose(back.sources.positions, estimate.sources.positions, atol=1e-7)
    np.testing.assert_allclose(back.times, estimate.times, atol=1e-7)
    np.testing.assert_allclose(back.read(), estimate.read(), rtol=1e-5)
    api.write(found := api.source_map(estimate, time=90), path := tmp_path / "map.nii")
    np.testing.assert_allclose((back := api.read(path)).values, found.values, rtol=1e-5)
    assert back.unit == found.unit
    grey, colours = (each.get_array() for each in api.plot(back, dpi=50).axes[0].images[1:])
    assert grey[..., 3].sum() > (colours[..., 3] > 0).sum() > 0


@pytest.mark.slow
def test_the_report_of_a_group_asks_for_no_patient(tmp_path):
    api.group_study(people.write_batch(tmp_path))
    with api.Study.open(tmp_path / "results/group/group.study") as study:
        api.report(study, tmp_path / "x.html")
        [test] = (study.result(e) for e in study.graph if e.step == "group-test")
    text = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert "combines several people" in text and "R1 with R4" in text
    assert "not recorded" not in text and "accepted dipole" not in text
    assert test.score_title(0) == "Envelope correlation"
