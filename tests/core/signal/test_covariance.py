"""Both programs sum in double precision, so plain estimates may differ by rounding alone; where
projections apply, by the single precision in which files keep their vectors."""

import mne
import numpy as np
import pytest

from tests.support import oracle, simulate
from workbench import api
from workbench.core.noise.whitening import whitened

pytestmark = pytest.mark.filterwarnings("ignore::workbench.api.WorkbenchWarning")


def worst_error(ours, theirs):
    """The largest difference, in units of the two channels' deviations."""
    assert list(ours.channels) == theirs.ch_names
    deviations = np.sqrt(np.diag(theirs.data))
    return np.abs((ours.matrix - theirs.data) / np.outer(deviations, deviations)).max()


def with_mne(path):
    raw = mne.io.read_raw(path, allow_maxshield="yes", preload=True, verbose="error")
    return raw.apply_proj(verbose="error")


def of_span(raw):
    """mne in one piece: it drops what is left over after its pieces of `tstep`."""
    picks = mne.pick_types(raw.info, meg=True, eeg=True, ref_meg=False)
    step = raw.n_times / raw.info["sfreq"]
    return mne.compute_raw_covariance(raw, tstep=step, picks=picks, verbose="error")


@pytest.mark.parametrize(
    "file", ["vectorview/sample_audvis_raw.fif", "maxfilter/test_move_anon_erm_raw.fif"]
)
def test_a_measured_recording_or_empty_room_equals_mnes(data, file, note_figure):
    ours, theirs = api.noise_covariance(data / file, shrinkage=0), of_span(with_mne(data / file))
    note_figure("error", worst_error(ours, theirs))
    assert ours.samples == theirs.nfree + 1
    assert worst_error(ours, theirs) < 1e-5


def test_a_filtered_span_without_its_bad_part_equals_mnes(data, note_figure):
    path = data / "vectorview/test_elekta_3ch_raw.fif"
    marked = api.annotate(path, ["20000 5000 BAD"])
    ours = api.noise_covariance(marked, (10_000, 40_000), highpass=1, lowpass=40, shrinkage=0)
    raw = with_mne(path).filter(1, 40, verbose="error")
    kept = raw.get_data()[:, np.r_[10_000:20_000, 25_000:40_001]]
    theirs = of_span(mne.io.RawArray(kept, raw.info, verbose="error"))
    note_figure("error", worst_error(ours, theirs))
    assert worst_error(ours, theirs) < 1e-9


def test_measured_baselines_equal_mnes(data, note_figure):
    path = data / "vectorview/test_elekta_3ch_raw.fif"
    ours = api.noise_covariance(api.average(path, ["1", "2"], reject=False), shrinkage=0)
    raw = with_mne(path)
    events = mne.find_events(raw, "STI101", verbose="error")
    epochs = mne.Epochs(raw, events, [1, 2], -0.2, 0.5, preload=True, verbose="error")
    theirs = mne.compute_covariance(epochs, tmax=0, verbose="error")
    note_figure("error", worst_error(ours, theirs))
    assert worst_error(ours, theirs) < 1e-9


def test_too_few_samples_lower_the_rank_of_a_plain_estimate(data):
    ours = api.noise_covariance(data / "vectorview/sample_audvis_raw.fif", shrinkage=0)
    deviations = np.sqrt(np.diag(ours.matrix))
    correlation = ours.matrix / np.outer(deviations, deviations)
    assert ours.rank == np.linalg.matrix_rank(correlation, rtol=1e-12) < 360


@pytest.mark.parametrize(
    ("file", "shrinkage"),
    [
        ("vectorview/sample_audvis_raw.fif", None),
        ("vectorview/141027_cropped_90Hz_raw.fif", 0),
        ("maxfilter/test_move_anon_erm_st1_raw_sss.fif", 0),
        ("maxfilter/test_move_anon_erm_st1_raw_sss.fif", 0.5),
        ("maxfilter/sample_audvis_trunc_regIn_raw_sss.fif", 0),
        ("maxfilter/sample_audvis_trunc_regIn_raw_sss.fif", None),
    ],
)
def test_the_rank_is_what_projections_and_sss_leave(data, file, shrinkage):
    ours = api.noise_covariance(data / file, shrinkage=shrinkage)
    raw = with_mne(data / file)
    if shrinkage:  # What is shrunk has the average reference.
        raw.set_eeg_reference(projection=True, verbose="error")
    assert ours.rank == sum(mne.compute_rank(raw, rank="info", verbose="error").values())
    assert ours.rank < len(ours.channels)
    deviations = np.sqrt(np.diag(ours.matrix))
    values = np.linalg.eigvalsh(ours.matrix / np.outer(deviations, deviations))[::-1]
    assert values[ours.rank] < 0.01 * values[ours.rank - 1]


def test_automatic_shrinkage_comes_closer_to_the_truth():
    truth = 0.5 ** np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    samples = np.linalg.cholesky(truth) @ np.random.default_rng(0).standard_normal((60, 130))
    recording = simulate.recording_of(simulate.plain_raw(samples, "mag"))
    plain, shrunk, full = (api.noise_covariance(recording, shrinkage=s) for s in (0, None, 1))
    assert 0 < shrunk.shrinkage < 1
    errors = [oracle.relative_error(each.matrix, truth) for each in (plain, shrunk)]
    assert errors[1] < 0.85 * errors[0]
    np.testing.assert_allclose(full.matrix, np.diag(samples.var(axis=1, ddof=1)), atol=1e-12)


@pytest.mark.parametrize("left_out", [("eeg",), ("grad", "mag")])
def test_the_whitened_power_of_a_measured_average_equals_mnes(data, left_out, note_figure):
    """MEG and EEG apart, because mne ignores the covariance between them."""
    path, noise = data / "vectorview/test-ave.fif.gz", data / "vectorview/test-cov.fif"
    sensors = api.read(path).sensors
    evoked = api.mark_bad(path, sensors.names_of(sensors.of_kind(*left_out))).conditions[0]
    rows, white, rank = whitened(evoked, api.read(noise))
    theirs = mne.read_evokeds(path, 0, verbose="error").pick(list(evoked.sensors.names_of(rows)))
    matrix, _, their_rank = mne.cov.compute_whitener(
        mne.read_cov(noise, verbose="error"), theirs.info, return_rank=True, verbose="error"
    )
    power = theirs.nave * ((matrix @ theirs.data) ** 2).sum(axis=0)
    note_figure("error", oracle.relative_error((white**2).sum(axis=0), power))
    assert rank == their_rank
    assert oracle.relative_error((white**2).sum(axis=0), power) < 1e-5


def test_a_fitting_covariance_whitens_the_baseline_to_one(simulated_raw):
    averages = api.average(simulated_raw, "A=1,2", (-98, 100))
    _, white, rank = whitened(averages.condition(), api.noise_covariance(averages))
    assert (white[:, :49] ** 2).sum(axis=0).mean() / rank == pytest.approx(1, abs=0.05)
