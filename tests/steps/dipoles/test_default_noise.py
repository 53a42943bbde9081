"""The noise that is taken with no option, against the covariance that it was simulated with."""

from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy

from tests.support import oracle, simulate
from tests.truth import sessions
from tests.truth.heads import true_head
from workbench import api
from workbench.core.dipoles.background import own_noise
from workbench.core.forward.brain_noise import brain_fields
from workbench.core.noise.whitening import whitener

pytestmark = [
    pytest.mark.usefixtures("quiet_mne"),
    pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning"),
]
MEG = np.arange(306)


@pytest.fixture(scope="module")
def info(data, quiet_mne):
    return true_head(data, "sample").info


@pytest.fixture(scope="module")
def slow(data, info):
    """Two conditions of 50 trials of slow noise alone."""
    raw = sessions.session_raw(data, info, np.zeros((306, 1)), 1, slow=True)
    onsets = np.flatnonzero(np.diff(raw.get_data("stim")[0]) > 0) + 1
    for onset in onsets[1::2]:
        raw[306, onset : onset + 2] = 2
    return api.average(simulate.recording_of(raw))


def excess(data, evoked, noise):
    """The simulated noise's variance in the fields of brain sources, over what `noise` says."""
    white = whitener(evoked.sensors, MEG, noise)
    fields = white(brain_fields(evoked.sensors, MEG, 2))
    patterns = np.linalg.eigh(fields.T @ fields)[1].T[-40:]
    root = sessions.noise_root(data, evoked.sensors.names[:306])
    return float(((patterns @ white.matrix @ root) ** 2).sum(axis=1).mean())


def after_a_baseline(times):
    """The mean variance after time 0 of unit slow noise, less its mean up to then."""
    alike = np.exp(-np.abs(times[:, None] - times) / sessions.SLOW_SECONDS)
    quiet = times < 1e-6
    return 1 + alike[quiet][:, quiet].mean() - 2 * alike[~quiet][:, quiet].mean()


def test_slow_noise_does_not_shrink_the_covariance(data, slow, note_figure):
    evoked = slow.conditions[0]
    default, classic = (
        excess(data, evoked, api.noise_covariance(slow, **options)) * after_a_baseline(evoked.times)
        for options in ({}, {"measure": "baselines"})
    )
    note_figure("scatter, baselines", [default, classic])
    assert default == pytest.approx(1, abs=0.35) and classic > 5
    np.testing.assert_array_equal(
        api.noise_covariance(slow).matrix, slow.conditions[0].noise.matrix
    )


def test_differences_companions_and_runs_inherit_it(slow):
    difference = api.combine(slow, weights=[1, -1]).condition()
    assert (difference.trials, difference.noise) == (25, slow.conditions[0].noise)
    assert api.fit_dipole(difference, 250).total_noise[0] == pytest.approx(1, abs=0.15)
    for derived in (api.resample(slow, 100), api.merge_runs([slow, slow])):
        assert api.fit_dipole(derived, 100, condition="1").noise_model == "Scatter of the trials"


@pytest.mark.filterwarnings("ignore:This filename")
@pytest.mark.parametrize("ending", ["-ave.fif", "-ave.fif.gz"])
def test_a_file_carries_it_along_and_still_opens_in_mne(slow, tmp_path, ending):
    api.write(slow, path := tmp_path / f"x{ending}")
    noise = slow.conditions[0].noise
    for each in api.read(path).conditions:
        np.testing.assert_allclose(each.noise.matrix, noise.matrix, rtol=1e-6, atol=0)
    assert [each.nave for each in mne.read_evokeds(path)] == [50, 50]
    np.testing.assert_allclose(mne.read_cov(path).data, noise.matrix, rtol=1e-6)


def test_a_response_that_varies_from_trial_to_trial_is_not_taken_for_noise(data, info):
    field = simulate.fields(info, np.array([[-0.04, 0.01, 0.1]]), np.array([[0, 1.0, 0]]))[:, 0]
    raw, sizes = sessions.session_raw(data, info, np.zeros((306, 1)), 2), []
    samples = raw.get_data()
    onsets = np.flatnonzero(np.diff(samples[306]) > 0) + 1
    for spread in (0, 1):
        varied = samples[:306].copy()
        for onset, size in zip(
            onsets, np.random.default_rng(0).normal(1, spread, 100), strict=True
        ):
            varied[:, onset : onset + 100] += size * sessions.response_of(field, 100e-9)
        evoked = api.average(
            simulate.recording_of(sessions.raw_of(info, varied, onsets)), reject=False
        )
        white = whitener(evoked.sensors, MEG, evoked.condition().noise)
        sizes.append(np.linalg.norm(white(field[None])))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)


def test_a_baseline_alone_gives_a_full_matrix_that_beats_its_variances(data, info, note_figure):
    samples = sessions.noise(data, info, 141, 3)
    raw = simulate.recording_of(sessions.raw_of(info, samples))
    evoked = api.Evoked("", raw.sensors.after_projection(), raw.read(), 200.0, -0.2, 1)
    noise, source = own_noise(evoked.with_baseline((-0.2, 0)))
    variances = replace(noise, matrix=np.diag(noise.matrix))
    full, diagonal = (excess(data, evoked, each) for each in (noise, variances))
    note_figure("full, diagonal", [full, diagonal])
    assert (source, noise.matrix.shape) == ("baseline", (306, 306))
    assert 0.7 < full < 1.6 and diagonal > 1.5 * full


def test_data_without_any_noise_fall_back_on_fixed_noise():
    info = simulate.helmet_info()
    wave = np.r_[np.zeros(50), np.hanning(51)]
    field = simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None])
    sensors = simulate.recording_of(mne.io.RawArray(field, info)).sensors
    fit = api.fit_dipole(api.Evoked("", sensors, field * wave, 500.0, -0.1, 1), 50)
    assert fit.noise_model.startswith("Fixed")
    np.testing.assert_allclose(fit.position[0], simulate.SOURCE, atol=1e-5)


@pytest.mark.parametrize("channels", [(), ("grad",), ("Left",)])
def test_fixed_noise_passes_through_sss(channels, note_figure):
    info = simulate.helmet_info(1000.0)
    places, moments = simulate.random_dipoles(200, 3, 0.04, 0.065)
    places[:, 0] = -np.abs(places[:, 0])
    noise = np.random.default_rng(0).standard_normal((306, 200)) * simulate.fixed_deviations(info)
    raw = mne.io.RawArray(simulate.fields(info, places, moments) + noise, info)
    cleaned = api.sss(simulate.recording_of(raw), origin=(0, 0, 40))
    evoked = api.Evoked("", cleaned.sensors, cleaned.read(), 1e3, 0.0, 1)
    passed, plain = (
        np.median(fit.chi2 / fit.free)
        for through in (True, False)
        for fit in [
            api.fit_dipole(
                evoked,
                0,
                199,
                channels=channels,
                through_sss=through,
                find_bad=False,
                **oracle.AS_XFIT,
            )
        ]
    )
    note_figure("chi2/free: through SSS, not", [passed, plain])
    if channels:  # A part of the array has a floor under its noise.
        assert 0.3 < passed < 1.1
    else:
        assert passed == pytest.approx(0.95, abs=0.1) and plain > 2


def test_a_recording_has_the_noise_of_its_quiet_spans(data, info):
    head = true_head(data, "sample")
    [place], _, [field] = head.sources(1, 4, (0.01, 0.02))
    samples = sessions.noise(data, info, 6000, 4, slow=True)
    spike = np.outer(field, 300e-9 * scipy.signal.windows.gaussian(41, 3))
    for onset in range(500, 5500, 500):
        samples[:, onset - 20 : onset + 21] += spike
    fit = api.fit_dipole(simulate.recording_of(sessions.raw_of(info, samples)), 15_000)
    assert fit.noise_model == "Quiet spans of the recording"
    assert np.linalg.norm(fit.position[0] - place) < min(fit.reach[0], 0.005)
