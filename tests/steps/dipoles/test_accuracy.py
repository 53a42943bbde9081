"""Confidence ellipsoids, the bootstrap, the phantom check, and BEM fits to measured data."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import heads, oracle, simulate
from workbench import api
from workbench.core.dipoles.search.patterns import Patterns
from workbench.io.fif.sensors import sensors_from_info
from workbench.steps.dipoles.fit import fit_setup


def coloured_noise(info, count, seed):
    """Noise (306, count) of 200 background dipoles and the sensors, and its covariance."""
    background = simulate.fields(info, *simulate.random_dipoles(200, seed=9)) / 50
    mixing = np.hstack([background, np.diag(simulate.fixed_deviations(info)[:, 0] / 2)])
    draws = np.random.default_rng(seed).standard_normal((mixing.shape[1], count))
    return mixing @ draws, api.Covariance(tuple(info.ch_names), mixing @ mixing.T)


def raw_of(trials, codes):
    """A recording of `trials` (n, 306, 21), each with its event at the eleventh sample."""
    triggers = np.zeros((len(trials), 1, 21))
    triggers[:, 0, 10:13] = np.array(codes)[:, None]
    samples = np.hstack(list(np.concatenate([trials, triggers], axis=1)))
    return mne.io.RawArray(samples, simulate.helmet_info(100.0, STI101="stim"), verbose="error")


def test_the_ellipsoid_holds_the_truth_in_coloured_noise(note_figure):
    info = simulate.helmet_info(1000.0)
    positions, moments = simulate.random_dipoles(1000, seed=5, nearest=0.05)
    noise, covariance = coloured_noise(info, 1000, seed=6)
    samples = simulate.fields(info, positions, moments) + noise
    average = api.Evoked("simulated", sensors_from_info(info), samples, 1000.0, 0.0, 1)

    def coverage(noise):
        fits = fit_setup(api.Averages((average,)), noise=noise).fit(0, 0.999).dipoles
        errors = fits.position - positions
        scaled = np.linalg.solve(fits.covariance[:, :3, :3], errors[:, :, None])[:, :, 0]
        return (np.vecdot(errors, scaled) < 7.81).mean(), np.median(fits.goodness)

    known, assumed = coverage(covariance), coverage("fixed")
    note_figure("coverage and median g: known, fixed", [known, assumed])
    assert 0.92 <= known[0] <= 0.98
    assert assumed[0] < 0.9


@pytest.fixture(scope="module")
def trials():
    """200 trials of one source in coloured noise, and the noise's covariance."""
    info = simulate.helmet_info()
    noise, covariance = coloured_noise(info, 200 * 21, seed=7)
    samples = noise.T.reshape(200, 21, 306).transpose(0, 2, 1).copy()
    samples[:, :, 15] += simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None] / 4).T
    return simulate.recording_of(raw_of(samples, [1] * 200)), covariance


def test_the_bootstrap_agrees_with_the_known_noise(trials, note_figure):
    recording, covariance = trials
    average = api.average(recording, "1", (-100, 100), remove_baseline=False)
    linear = api.fit_dipole(average, 50, noise=covariance)
    resampled = api.bootstrap(average, 50, noise=covariance)
    note_figure("ratio of limits", resampled.limits[0] / linear.limits[0])
    np.testing.assert_array_equal(resampled.position, linear.position)
    np.testing.assert_allclose(resampled.limits, linear.limits, rtol=0.2)


def test_the_bootstrap_gives_the_true_spread_under_a_wrong_noise_model(trials, note_figure):
    average = api.average(trials[0], "1", (-100, 100), remove_baseline=False)
    info = simulate.helmet_info(1000.0)
    means = coloured_noise(info, 500, seed=8)[0] / np.sqrt(200)
    means += simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None] / 4)
    repeats = api.fit_dipole(
        api.Evoked("means", sensors_from_info(info), means, 1e3, 0, 200), 0, 499, noise="fixed"
    )
    resampled = np.sqrt(np.diag(api.bootstrap(average, 50, noise="fixed").covariance[0])[:3])
    note_figure("ratio", resampled / repeats.position.std(axis=0))
    np.testing.assert_allclose(resampled, repeats.position.std(axis=0), rtol=0.2)


def test_the_bootstrap_is_seeded_and_takes_a_recording(trials):
    average = api.average(trials[0], "1", (-100, 100))
    direct = api.bootstrap(trials[0], 50, event="1", window=(-100, 100), resamples=50)
    same, other = (api.bootstrap(average, 50, resamples=50, random_seed=seed) for seed in (0, 1))
    np.testing.assert_allclose(direct.covariance, same.covariance)
    assert other.volume[0] != same.volume[0]


def test_the_bootstrap_needs_the_trials_of_the_mean(trials):
    evoked = api.average(trials[0], "1", (-100, 100)).condition()
    for changed, cause in [
        (replace(evoked, epochs=None), "does not have its trials"),
        (replace(evoked, data=2 * evoked.data), "no longer the mean"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            api.bootstrap(changed, 50)


@pytest.mark.parametrize(
    ("kind", "other"), [("vectorview", "otaniemi"), ("otaniemi", "vectorview")]
)
def test_a_simulated_phantom(kind, other, tmp_path, note_figure):
    info, (positions, orientations) = simulate.helmet_info(), mne.dipole.get_phantom_dipoles(kind)
    lead = oracle.lead_field(info, positions, origin=np.zeros(3))
    fields = np.repeat(np.einsum("ni,nic->nc", 500e-9 * orientations, lead), 4, axis=0)
    samples = np.random.default_rng(0).standard_normal((128, 306, 21))
    samples *= simulate.fixed_deviations(info)
    samples[:, :, 13:16] += fields[:, :, None] * [0.5, 1, 0.5]
    raw = raw_of(samples, np.repeat(np.arange(1, 33), 4))
    path = simulate.saved(raw, tmp_path / "phantom_raw.fif")
    with api.collecting_warnings() as warnings:
        table = api.phantom(path, kind)
    errors = table.column("error_mm")
    note_figure("mean and largest mm", [np.mean(errors), max(errors)])
    assert (table.column("dipole"), warnings) == (list(range(1, 33)), [])
    assert set(table.column("time_ms")) == {40}
    assert max(errors) < 1.5
    assert max(table.column("angle_deg")) < 2
    np.testing.assert_allclose(table.column("q_nAm"), 500, rtol=0.06)
    averages = api.average(path, ["1", "2"], (-100, 100), reject=False)
    with api.collecting_warnings() as warnings:
        fixed = api.phantom(averages, kind, noise="fixed")
        api.phantom(averages, other)
    assert fixed.rows == api.phantom(path, kind, noise="fixed").rows[:2]
    assert "30 of the 32 dipoles were not measured" in warnings[0]
    assert "Check the kind of phantom" in warnings[1]


def test_other_averages_are_no_phantom(data):
    with pytest.raises(api.InputError, match="named after a phantom dipole"):
        api.phantom(data / heads.AVERAGE)


@pytest.fixture(scope="module")
def measured(data):
    path, skull = data / "vectorview/left_auditory-ave.fif", heads.surfaces_file(data, 1280)
    averages = api.set_baseline(path)
    return path, averages, api.head_model(averages, "bem-1", data / heads.TRANS, skull)


def test_a_third_direction_is_pointed_out(measured):
    _, averages, head = measured
    with api.collecting_warnings() as deep:
        api.fit_dipole(
            averages, 90, head=head, noise="fixed"
        )  # Both hemispheres are equally active then.
    with api.collecting_warnings() as shallow:
        api.fit_dipole(averages, 90, head=head, channels="Left", noise="fixed")
    assert any("third direction" in warning for warning in deep)
    assert shallow == []


def test_fits_on_the_silent_edge_are_at_its_best_point(measured, note_figure):
    _, averages, head = measured
    dipoles, fitter, samples, _ = fit_setup(averages, head=head, noise="fixed").fit(0.15, 0.25)
    powers = Patterns.of(fitter.field.lead(dipoles.position)).powers
    on_edge = np.flatnonzero(np.abs(np.sqrt(powers[:, 0] / powers[:, 2]) - 0.2) < 0.002)
    white, gains = fitter.whiten(samples.data, samples.times), []
    around = np.random.default_rng(0).uniform(-0.002, 0.002, (500, 3))
    for row in on_edge:
        places = dipoles.position[row] + around
        basis = Patterns.of(fitter.field.lead(places[fitter.region.clearance(places)[0] > 0])).basis
        least = (white[row] ** 2).sum() - ((basis @ white[row]) ** 2).sum(axis=1).max()
        gains.append(1 - least / dipoles.chi2[row])
    note_figure("fits, largest gain", [len(gains), max(gains)])
    assert len(gains) >= 5
    assert max(gains) < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize("channels", ["all", "Left", "Right"])
def test_bem_fits_to_measured_data_are_mnes(data, measured, channels, note_figure):
    path, averages, head = measured
    solution = heads.mne_solution(heads.surfaces_file(data, 1280))
    for time in (80, 90):
        ours = fit_setup(averages, channels=[channels], head=head, noise="fixed").at(time / 1e3)
        evoked = mne.read_evokeds(path, 0, (None, 0), verbose="error").pick(list(ours.channels))
        theirs = mne.fit_dipole(
            evoked.crop(ours.time[0], ours.time[0]),
            oracle.fixed_noise(evoked.info),
            solution,
            data / heads.TRANS,
            accuracy="accurate",
            tol=1e-6,
            verbose="error",
        )[0]
        apart, ratio = np.linalg.norm(ours.position - theirs.pos) * 1e3, ours.chi2 / theirs.khi2
        note_figure(f"{time} ms: mm, chi2 ratio", [apart, ratio[0]])
        assert apart < 2
