"""What SSS does unasked: with broken channels, with running coils, and on arrays that it harms."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from tests.support import moving_head, simulate, sss, systems
from workbench import api, places
from workbench.core.cleaning.sss.suitability import harm, noise_gain_and_distortion
from workbench.core.data import ArraySource
from workbench.core.feedback import collecting_warnings

pytestmark = pytest.mark.filterwarnings("ignore::workbench.core.errors.WorkbenchWarning")

INFO = simulate.helmet_info(200.0)
NAME, NOISE = INFO["ch_names"][21], simulate.fixed_deviations(INFO)[21, 0]
TIMES = np.arange(3000) / 200
RHYTHM = np.sin(2 * np.pi * 11 * np.arange(3000) / 1000)
FAULTS = {
    "noisy": lambda x: x + 30 * NOISE * np.random.default_rng(1).standard_normal(len(x)),
    "one jump": lambda x: x + 300 * NOISE * (TIMES > 7),
    "mains": lambda x: x + 100 * NOISE * np.sin(2 * np.pi * 60 * TIMES),
    "a dropout": lambda x: np.where(abs(TIMES - 7) < 0.05, np.nan, x),
}


def told_by(step, *arguments, **options):
    with collecting_warnings() as told:
        return step(*arguments, **options), " ".join(told)


@pytest.mark.parametrize("dental", [0, 1e-11])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_broken_channel_and_no_other_is_rebuilt(fault, dental):
    samples = sss.noise(3000) + sss.interference(INFO, sss.DENTAL, dental) * np.sin(9 * TIMES)
    samples[21] = FAULTS[fault](samples[21])
    before = sss.recording(INFO, samples)
    after, told = told_by(api.sss, before)
    assert f"rebuilt by SSS: {NAME}." in told
    np.testing.assert_array_equal(
        after.read(), api.sss(before, bad=[NAME], detect_bads=False).read()
    )


def test_sound_measured_channels_stay(data):
    for name in ("maxfilter/test_move_anon_erm_raw.fif", "vectorview/141027_cropped_90Hz_raw.fif"):
        assert api.sss(data / name).sensors.sss.channels == 306


def moving_recording(distance=0.015):
    info = moving_head.coil_info()
    truth = moving_head.path(info, 3.0, distance, step=0.5)
    return simulate.recording_of(moving_head.moving_raw(info, truth, 3.0, RHYTHM)), truth


@pytest.fixture(scope="module")
def moving():
    return moving_recording()[0]


def coil_amplitude(recording):
    return np.abs(
        recording.read(0, 400, np.arange(306)) @ np.exp(2j * np.pi * 0.143 * np.arange(400))
    ).max()


@pytest.mark.parametrize("removed_before", [False, True])
def test_running_coils_are_followed_and_removed(moving, removed_before):
    samples = moving.read()
    samples[21] += 300 * sss.noise(3000, 1)[21]
    before = replace(moving, source=ArraySource(samples))
    before = api.remove_coil_signals(before) if removed_before else before
    after, told = told_by(api.sss, before)
    assert f"rebuilt by SSS: {NAME}." in told
    assert sss.dipole_error(after, RHYTHM) < 2
    assert coil_amplitude(after) < 1e-3 * coil_amplitude(moving)
    assert "movement" in api.propose_cleaning(before).column("step")


def test_options_leave_the_coils_to_the_user_as_mne_does(moving):
    ours = api.sss(moving, sss.ORIGIN, detect_bads=False, movement=False, remove_coils=False)
    raw = mne.io.RawArray(moving.read(), moving_head.coil_info(), verbose="error")
    theirs = mne.preprocessing.maxwell_filter(raw, (0, 0, 0.04), verbose="error").get_data("meg")
    assert sss.ratio(sss.meg(ours), theirs) > 1000


def test_an_item_of_release_1_keeps_its_settings(moving, tmp_path):
    raw = mne.io.RawArray(moving.read(), moving_head.coil_info(), verbose="error")
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.adjust(
            study.run(api.read, simulate.saved(raw, tmp_path / "a_raw.fif")), api.sss
        )
    new = ("movement", "remove_coils", "thorough")
    stored = {key: value for key, value in item.parameters.items() if key not in new}
    settings = replace(item, parameters=stored, release=1).settings(api.sss)
    assert [item.parameters[key] for key in new] == [True] * 3
    assert [settings[key] for key in new] == [False] * 3


def test_a_head_that_cannot_be_tracked_is_cleaned_where_it_was_stored(moving):
    coils = replace(moving.sensors.head_coils, places=np.zeros((0, 3)), initial=None)
    before = replace(moving, sensors=replace(moving.sensors, head_coils=coils))
    for step in (api.sss, api.clean):
        after, told = told_by(step, before)
        assert "cannot be tracked" in told
        assert not after.sensors.sss.movement_compensated
        assert coil_amplitude(after) < 1e-3 * coil_amplitude(moving)


def test_a_file_whose_coil_signals_are_gone_says_so(moving):
    written = replace(moving, source=ArraySource(api.remove_coil_signals(moving).read()))
    assert "removed before this file was written" in told_by(api.sss, written)[1]
    never_on = replace(moving, source=ArraySource(np.vstack([sss.noise(3000), np.zeros(3000)])))
    assert told_by(api.sss, never_on)[1] == ""


def test_a_movement_while_the_coils_were_lost_is_marked_bad(moving):
    samples = moving.read()
    samples[:306, 1000:2000] = sss.noise(1000)
    (mark,) = api.sss(replace(moving, source=ArraySource(samples))).annotations
    assert mark.is_bad
    assert (mark.onset, mark.duration) == pytest.approx((1, 1), abs=0.21)


def test_a_head_far_from_its_stored_position_is_given_at_its_mean_one():
    info = moving_head.coil_info()
    low = moving_head.path(info, 3.0, 0.03, step=0.5)
    truth = replace(low, poses=low.poses[[-1] * 6])
    before = simulate.recording_of(moving_head.moving_raw(info, truth, 3.0, RHYTHM))
    after = api.sss(before)
    assert (
        moving_head.pose_errors(after.sensors.device_to_head.matrix[None], truth.poses[:1])[0] < 1
    )
    assert sss.dipole_error(after, RHYTHM) < 2


@pytest.mark.parametrize("system", ["KIT", "4D", "Neuromag-122", "CTF"])
def test_arrays_that_sss_harms_are_refused_by_their_geometry(data, system):
    before = api.read(data / systems.FILES[system])
    sensors = replace(before.sensors, compensation=None, system="Vectorview")
    before = replace(before, sensors=sensors)
    assert "sss" not in api.propose_cleaning(before).column("step")
    with pytest.raises(api.InputError, match=r"SSS would.*give its outer order"):
        api.sss(before)
    assert api.sss(before, outer_order=3).sensors.sss


def test_the_predicted_noise_gain_is_that_of_mnes_sss(data):
    info = systems.read_with_mne(data, "KIT").pick("mag").info
    noise = 1e-14 * np.random.default_rng(0).standard_normal((info["nchan"], 2000))
    sensors = sss.recording(info, noise).sensors
    origin = mne.bem._fit_sphere(sensors.coils.centres)[1]
    options = {"coord_frame": "meg", "ignore_ref": True, "verbose": "error"}
    theirs = mne.preprocessing.maxwell_filter(
        mne.io.RawArray(noise, info, verbose="error"), origin, **options
    )
    assert noise_gain_and_distortion(sensors)[0] == pytest.approx(
        theirs.get_data().std() / 1e-14, rel=0.2
    )
    assert harm(api.read(data / systems.FILES["CTF"]).sensors) is None  # With its third gradient.


def test_a_recipe_goes_on_without_a_harmful_sss(data, tmp_path):
    text = places.resource("recipes", "spikes.toml").read_text().split("[steps.candidates]")[0]
    with api.Study.create(tmp_path / "a.study") as study:
        items, told = told_by(
            api.apply_recipe, api.parse_recipe(text), study, data / systems.FILES["KIT"]
        )
        filtered = study.result(items["filtered"])
    assert filtered.filters and filtered.sensors.sss is None
    assert "'separated' of the recipe is left out. With these sensors SSS would raise" in told


def test_a_brief_fault_is_found_anywhere_in_a_long_recording(monkeypatch):
    monkeypatch.setattr("workbench.core.cleaning.sss.bad_channels._MOST_WINDOWS", 2)
    samples = sss.noise(3000)
    samples[21] = FAULTS["one jump"](samples[21])
    before = sss.recording(INFO, samples)
    assert api.find_sss_bads(before).column("channel") == [NAME]
    assert api.find_sss_bads(before, thorough=False).column("channel") == []
