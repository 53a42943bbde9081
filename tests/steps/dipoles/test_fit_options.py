"""Choosing the time and channels of a fit, fixing its parameters, recordings, and the warnings."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import heads, oracle, simulate
from workbench import api
from workbench.core.data import ArraySource
from workbench.io.fif.sensors import sensors_from_info
from workbench.io.presets import save_preset
from workbench.steps.dipoles.fit import fit_setup

AUDITORY = "vectorview/left_auditory-ave.fif"
HALVES = {"Left": (-53.9, 16.1, 60.7), "Right": (50.2, 13.7, 71.1)}
PEAK = (simulate.ONSETS[4] + 50) * 2.0  # In ms.


@pytest.fixture(scope="module")
def auditory(data):
    return api.set_baseline(data / AUDITORY)


def average_of(positions, moments, info=None):
    info = info or simulate.helmet_info()
    field = simulate.fields(info, np.array(positions), np.array(moments)).sum(axis=1, keepdims=True)
    return api.Evoked("simulated", sensors_from_info(info), field, 500.0, 0.0, 1)


def warned(*arguments, **options):
    with api.collecting_warnings() as warnings:
        return api.fit_dipole(*arguments, **options), " ".join(warnings)


@pytest.mark.parametrize(("within", "side"), [((), "Right"), (("Left",), "Left")])
def test_automatic_channels_cover_one_pattern(auditory, within, side, note_figure):
    names = fit_setup(auditory, channels=within, **oracle.AS_XFIT).pattern_channels(0.09)
    fit = api.fit_dipole(auditory, 90, channels=["auto", *within], **oracle.AS_XFIT)
    distance = np.linalg.norm(fit.position[0] * 1e3 - HALVES[side])
    note_figure("channels, mm, g", [len(names), distance, fit.goodness[0]])
    assert fit.channels == names
    assert 20 <= len(names) <= 51
    assert distance < 5
    assert fit.goodness[0] > 0.95


@pytest.mark.parametrize("kind", ["grad", "mag", "meg"])
def test_automatic_channels_find_the_stronger_of_two_sources(kind):
    mirror = np.array([-1, 1, 1])
    both = average_of(
        [simulate.SOURCE, simulate.SOURCE * mirror], [simulate.MOMENT, simulate.MOMENT * mirror / 2]
    )
    fit = api.fit_dipole(both, 0, channels=["auto", kind])
    assert np.linalg.norm(fit.position[0] - simulate.SOURCE) < 0.003


def test_peak_and_best_g_choose_from_the_range(auditory):
    each, peak, best = (
        api.fit_dipole(auditory, 70, 110, pick, channels="Right", **oracle.AS_XFIT)
        for pick in ("each", "peak", "best-g")
    )
    assert peak.time.tolist() == [each.time[(each.chi2 / (1 - each.goodness)).argmax()]]
    assert best.time.tolist() == [each.time[each.goodness.argmax()]]


def test_patterns_are_mnes_projected_field(data, auditory):
    fit = api.fit_dipole(auditory, 90, channels="Left", **oracle.AS_XFIT)
    info = mne.read_evokeds(data / AUDITORY, 0, verbose="error").info
    field = mne.EvokedArray(simulate.fields(info, fit.position, fit.moment), info, verbose="error")
    for projection in field.info["projs"]:
        projection["active"] = False
    theirs = field.apply_proj(verbose="error").data[:, 0]
    assert oracle.relative_error(fit.patterns[0] * fit.amplitude[0], theirs) < 1e-4


def test_a_fixed_position_gives_mnes_moment(data, auditory):
    evoked = mne.read_evokeds(data / AUDITORY, 0, (None, 0), verbose="error")
    ours, _ = warned(auditory, 90, position=HALVES["Right"], **oracle.AS_XFIT)
    theirs = mne.fit_dipole(
        evoked.crop(ours.time[0], ours.time[0]),
        oracle.fixed_noise(evoked.info),
        oracle.sphere(),
        pos=ours.position[0],
        accuracy="accurate",
        verbose="error",
    )[0]
    np.testing.assert_allclose(ours.position[0] * 1e3, HALVES["Right"])
    np.testing.assert_allclose(ours.moment, theirs.ori * theirs.amplitude, atol=0.05e-9)
    assert ours.volume[0] == 0


def test_a_fixed_orientation_keeps_its_radial_part():
    moment = simulate.MOMENT + 0.3e-6 * (simulate.SOURCE - oracle.ORIGIN)
    average = average_of([simulate.SOURCE], [moment])
    for position in (None, simulate.SOURCE * 1e3):
        fit = api.fit_dipole(average, 0, position=position, orientation=-moment)
        np.testing.assert_allclose(fit.position[0], simulate.SOURCE, atol=1e-5)
        np.testing.assert_allclose(fit.moment[0], moment, atol=0.1e-9)


@pytest.mark.parametrize("noise", ["fixed", "baseline"])
def test_a_recording_is_fitted_less_its_offsets(noise):
    recording = simulate.recording_of(simulate.evoked_raw())
    offsets = np.random.default_rng(0).standard_normal((308, 1)) * 1e-10
    shifted = replace(recording, source=ArraySource(recording.source.samples + offsets))
    fit, warnings = warned(shifted, PEAK, noise=noise, baseline=(0, 290))
    assert np.linalg.norm(fit.position[0] - simulate.SOURCE) < 0.002
    assert fit.total_noise[0] == pytest.approx(1, abs=0.15)
    assert (fit.time[0], warnings) == (PEAK / 1e3, "")
    usual = api.fit_dipole(shifted, PEAK)
    assert usual.comments == ("Baseline 1000 to 1500 ms",)
    assert np.linalg.norm(usual.position[0] - simulate.SOURCE) < 0.002
    np.testing.assert_array_equal(fit_setup(shifted).at(PEAK / 1e3).position, usual.position)


def test_the_live_fit_refuses_what_the_step_refuses(auditory):
    foreign = replace(api.fixed_noise(auditory.sensors), origin="another")
    for options, reason in [
        ({"noise": foreign}, "another visit"),
        ({"noise": "loud"}, "noise is auto, fixed, baseline or a file"),
        ({"position": (0, 0, 1e5)}, "past the limit"),
    ]:
        with pytest.raises(api.InputError, match=reason):
            api.fit_dipole(auditory, 90, **options)
        with pytest.raises(api.InputError, match=reason):
            fit_setup(auditory, **options)


def test_moving_the_cursor_reads_each_block_once(monkeypatch):
    reads, read = [], ArraySource.read
    monkeypatch.setattr(ArraySource, "read", lambda *all_: reads.append(all_[1]) or read(*all_))
    setup = fit_setup(simulate.recording_of(simulate.evoked_raw()), noise="fixed")
    for time in np.arange(1.5, 2.5, 0.05):
        setup.at(time)
    assert sorted(reads) == [0, 1024]


def test_the_half_helmet_fits_have_no_warning_and_the_whole_has_a_residual(auditory):
    for side in HALVES:
        assert warned(auditory, 90, channels=side)[1] == ""
    for time in (80, 90):
        fit, warnings = warned(auditory, time)
        assert "still looks dipolar" in warnings
        assert "MEG 2" not in warnings
        assert fit.suspects == ()


@pytest.mark.parametrize(
    ("channels", "is_aside"),
    [("Right", True), ("Left-occipital", True), ("Left", False), ("Left-parietal", False)],
)
def test_channels_that_see_only_the_edge_of_the_field_are_doubted(channels, is_aside):
    average = average_of([(-0.045, 0.01, 0.085)], [(0, 40e-9, 0)])
    fit, warnings = warned(average, 0, channels=channels, noise="fixed")
    assert fit.goodness[0] > 0.9, "g does not tell"
    assert ("away from the selected channels" in warnings) == is_aside


def test_the_broken_channel_is_the_suspect(data):
    average = api.set_baseline(data / heads.AVERAGE)
    fit, warnings = warned(average, 90, condition="Left visual", find_bad=False, **oracle.AS_XFIT)
    assert fit.suspects == ("MEG 2443",)
    assert "ruled by MEG 2443" in warnings


def test_a_spike_in_one_channel_would_rule_the_fit_and_is_left_out():
    average = average_of([simulate.SOURCE], [simulate.MOMENT / 10])
    average.data[150] += 1e-10
    fit, warnings = warned(average, 0, find_bad=False, noise="fixed")
    assert fit.suspects == (average.sensors.names[150],)
    assert f"ruled by {fit.suspects[0]}" in warnings
    mended, warnings = warned(average, 0)
    assert warnings.endswith(f"not marked bad: {fit.suspects[0]} (alone at 0 ms).")
    assert np.linalg.norm(mended.position[0] - simulate.SOURCE) < 1e-4


@pytest.mark.parametrize(
    ("position", "size", "options", "warning"),
    [
        ((0, 0, 0.05), 50, {}, "centre"),
        ((0, 0, 0.1), 2000, {}, "implausible"),
        ((0, 0, 0.1), 50, {"channels": ["MEG 07*", "grad"]}, "Only 8 channels"),
    ],
)
def test_doubtful_fits_say_why(position, size, options, warning):
    assert warning in warned(average_of([position], [(size * 1e-9, 0, 0)]), 0, **options)[1]


def test_a_source_in_the_scalp_is_outside_the_brain(data):
    info = heads.meg_info(data)
    points = sensors_from_info(info).digitization.of("scalp")
    above = points[points[:, 2] > 0.06] - oracle.ORIGIN
    radial = above[np.linalg.norm(above, axis=1).argmin()]  # Well clear of the helmet.
    moment = np.cross(radial, (0, 0, 3e-7))
    shallow, deep = (
        average_of([oracle.ORIGIN + share * radial], [moment], info) for share in (0.99, 0.7)
    )
    anatomy = api.read(heads.surfaces_file(data, 1280))
    skull = api.head_model(shallow, "sphere", data / heads.TRANS, anatomy)
    assert "digitised scalp" in warned(shallow, 0, **oracle.AS_XFIT)[1]
    assert "boundary of the search" in warned(shallow, 0, head=skull)[1]
    assert warned(deep, 0, **oracle.AS_XFIT)[1] == warned(deep, 0, head=skull)[1] == ""


def test_a_site_sets_its_limits(auditory):
    save_preset("limits", "dipole_largest_nam", ["60"])
    assert "stronger than 60 nAm" in warned(auditory, 90, channels="Left")[1]
    save_preset("limits", "dipole_largest_nam", ["much"])
    with pytest.raises(api.InputError, match="dipole_largest_nam"):
        api.fit_dipole(auditory, 90)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time": 9000}, "outside the recording"),
        ({"condition": "1"}, "no conditions"),
        ({"position": (0, 0, 400)}, "outside the head model"),
        ({"position": (0, 0, 40)}, "centre"),
        ({"orientation": (0, 0, 0)}, "no direction"),
        ({"position": (0, 0, 90), "orientation": (0, 0, 1)}, "radial"),
    ],
)
def test_mistakes_are_named(simulated_raw, options, cause):
    with pytest.raises(api.InputError, match=cause):
        api.fit_dipole(simulated_raw, **{"time": PEAK} | options)
