from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import oracle, simulate, systems
from workbench import api


@pytest.fixture(scope="module")
def measured(data):
    """The averages for which mne 1.13.2 gave the reference fits, with the baseline before 0."""
    ctf = api.read(data / systems.FILES["CTF"])
    trial = api.Evoked("first", ctf.sensors, ctf.read(0, 313), ctf.sfreq, -62 / ctf.sfreq, 1)
    return {
        "auditory": api.set_baseline(data / "vectorview/left_auditory-ave.fif"),
        "four": api.set_baseline(data / "vectorview/test-ave.fif.gz"),
        "ctf": api.set_baseline(trial),
    }


@pytest.mark.parametrize(
    ("name", "time", "arguments", "position", "q", "g"),
    [
        ("auditory", 80, {}, (51.1, 14.1, 68.5), 63.1, 76.1),
        ("auditory", 90, {"channels": "Left"}, (-53.9, 16.1, 60.7), 73.1, 95.5),
        ("auditory", 90, {"channels": "Right"}, (50.2, 13.7, 71.1), 53.1, 96.5),
        (
            "four",
            90,
            {"condition": "Right visual", "bad": "MEG 2443"},
            (-21.6, -54.8, 71.7),
            46.3,
            69.2,
        ),
        ("ctf", 44, {}, (-57.6, 5.9, 95.5), 6.8, 79.4),
    ],
)
def test_reference_fits(measured, name, time, arguments, position, q, g, note_figure):
    fit = api.fit_dipole(measured[name], time, **arguments, **oracle.AS_XFIT)
    distance = np.linalg.norm(fit.position[0] * 1e3 - position)
    note_figure("mm, nAm, g", [distance, fit.amplitude[0] * 1e9, fit.goodness[0] * 100])
    assert distance < 2
    assert fit.amplitude[0] * 1e9 == pytest.approx(q, rel=0.05)
    assert fit.goodness[0] * 100 == pytest.approx(g, abs=1)


def assert_same_fit(ours, theirs, note_figure):
    distance = np.linalg.norm(ours.position - theirs.pos) * 1e3
    note_figure("mm, chi2 ratio", [distance, ours.chi2[0] / theirs.khi2[0]])
    assert distance < 0.1
    np.testing.assert_allclose(ours.amplitude, theirs.amplitude, rtol=0.005)
    np.testing.assert_allclose(ours.goodness * 100, theirs.gof, atol=0.05)
    np.testing.assert_allclose(ours.chi2, theirs.khi2, rtol=0.005)
    np.testing.assert_array_equal(ours.free, theirs.nfree)


def test_covariance_file_noise_equals_mnes(data, measured, note_figure):
    path = data / "vectorview/sample_audvis-cov.fif"
    evoked = mne.read_evokeds(data / "vectorview/test-ave.fif.gz", 3, (None, 0), verbose="error")
    evoked.info["bads"] = ["MEG 2443"]
    covariance = mne.read_cov(path, verbose="error")
    covariance["data"] /= evoked.nave  # mne does not scale it by itself.
    theirs = oracle.fit(evoked.pick("meg"), 0.09, covariance)
    ours = api.fit_dipole(
        measured["four"],
        90,
        condition="Right visual",
        noise=path,
        bad="MEG 2443",
        **oracle.IN_ITS_SPHERE,
    )
    assert_same_fit(ours, theirs, note_figure)


def test_baseline_noise_equals_mnes(data, measured, note_figure):
    path = data / "vectorview/left_auditory-ave.fif"
    evoked = mne.read_evokeds(path, 0, (None, 0), verbose="error")
    variances = evoked.copy().crop(None, 0).data.var(axis=1, ddof=1)
    covariance = mne.Covariance(np.diag(variances), evoked.ch_names, [], [], 120)
    left = api.fit_dipole(
        measured["auditory"], 80, noise="baseline", channels="Left", **oracle.IN_ITS_SPHERE
    )
    theirs = oracle.fit(evoked.copy().pick(list(left.channels)), 0.08, covariance)
    assert_same_fit(left, theirs, note_figure)
    # Both hemispheres together have several minima, and mne stops in a shallower one.
    both = api.fit_dipole(measured["auditory"], 80, noise="baseline", **oracle.IN_ITS_SPHERE)
    assert both.chi2[0] <= oracle.fit(evoked, 0.08, covariance).khi2[0] * (1 + 1e-6)


@pytest.mark.parametrize("options", [{}, oracle.AS_XFIT])
def test_an_unmarked_broken_channel_is_left_out_and_named(measured, options):
    def fit(**more):
        with api.collecting_warnings() as warnings:
            found = api.fit_dipole(measured["four"], 90, condition="Left visual", **options, **more)
        return found, warnings

    (unmarked, said), (marked, quiet) = fit(), fit(bad="MEG2443")
    assert said == [
        "Left out as broken, though not marked bad: MEG 2443 (24 times the median amplitude)."
    ]
    assert quiet == [] and "MEG 2443" not in unmarked.channels
    np.testing.assert_allclose(unmarked.position, marked.position, atol=1e-4)
    assert any("MEG 2443 looks broken" in each for each in fit(find_bad=False)[1])


@pytest.mark.parametrize(("options", "tolerance"), [(oracle.AS_XFIT, 1e-7), ({}, 1e-5)])
def test_a_range_equals_its_single_fits(measured, options, tolerance):
    course = api.fit_dipole(measured["auditory"], 80, 100, **options)
    assert len(course) == 13
    for row in (0, 6, 12):
        single = api.fit_dipole(measured["auditory"], course.time[row] * 1e3, **options)
        np.testing.assert_allclose(single.position[0], course.position[row], atol=tolerance)


def test_from_a_simulated_recording_to_its_source(simulated_raw):
    fit = api.fit_dipole(api.average(simulated_raw, "1,2", (-90, 200)), 100)
    assert np.linalg.norm(fit.position[0] - simulate.SOURCE) < 0.001
    np.testing.assert_allclose(fit.moment[0], simulate.MOMENT, atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"until": 50}, "before it begins"),
        ({"channels": "MEG 011*"}, "Select"),
        ({"sphere": (0, 0, 400)}, "not well inside the helmet"),
        ({"noise": "basline"}, "fixed, baseline or a file"),
        ({"noise": "baseline", "baseline": (-3, 0)}, "too few to estimate"),
    ],
)
def test_mistakes_are_named(measured, arguments, cause):
    with pytest.raises(api.InputError, match=cause):
        api.fit_dipole(measured["auditory"], 80, **arguments)


def test_active_shielding_asks_for_sss(measured):
    evoked = measured["auditory"].condition()
    with pytest.raises(api.InputError, match="SSS"):
        api.fit_dipole(replace(evoked, sensors=replace(evoked.sensors, needs_sss=True)), 80)
