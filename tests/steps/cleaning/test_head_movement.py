"""Head tracking, on a simulated head whose coil signals come from mne."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from tests.support import moving_head, simulate
from tests.support.moving_head import FREQUENCIES, PLACES, pose_errors
from workbench import api
from workbench.cli.main import main
from workbench.core.cleaning.head_tracking import poses
from workbench.core.data import ArraySource, HeadPositions, Projection
from workbench.core.feedback import reporting_to
from workbench.report.facts import facts

DURATION = 6.0
CLOSE = (293.0, 307.0, 314.0, 321.0, 328.0)


@cache
def simulated(frequencies=FREQUENCIES, mains=50.0):
    """The raw with coil signals, the samples without them, and the true path of 15 mm."""
    info = moving_head.coil_info(frequencies=frequencies, mains=mains)
    truth = moving_head.path(info, DURATION, step=0.1)
    raw = moving_head.moving_raw(info, truth, DURATION, coils=False)
    hum = np.sin(2 * np.pi * mains * np.arange(1, 7)[:, None] * raw.times).sum(axis=0)
    brain = np.sin(2 * np.pi * 11 * raw.times) + hum
    raw[:306] = raw.get_data("meg") + brain * simulate.fields(
        info, simulate.SOURCE[None], simulate.MOMENT[None]
    )
    without = raw.get_data()
    mne.simulation.add_chpi(raw, moving_head.mne_positions(truth), "linear", verbose="error")
    return raw, without, truth


@cache
def recording(*kind):
    return simulate.recording_of(simulated(*kind)[0])


def with_samples(samples):
    return replace(recording(), source=ArraySource(samples), n_samples=samples.shape[1])


def with_coils(**changes):
    sensors = recording().sensors
    coils = replace(sensors.head_coils, **changes)
    return replace(recording(), sensors=replace(sensors, head_coils=coils))


@cache
def coil_signal(coil, slip=0.0):
    """One coil's part of the samples, from mne: the others are driven at 0 Hz."""
    info = moving_head.coil_info(frequencies=tuple(np.eye(5)[coil] * FREQUENCIES))
    for point in info["dig"]:
        point["r"] = point["r"] + [0, slip, 0]
    raw = mne.io.RawArray(np.zeros(simulated()[1].shape), info, verbose="error")
    path = moving_head.mne_positions(simulated()[2])
    return mne.simulation.add_chpi(raw, path, "linear", verbose="error").get_data()


def tracked(data, **options):
    with api.collecting_warnings() as warnings:
        return api.head_positions(data, **options), warnings


def errors(positions):
    """Against the truth in the middle of each 100 ms for which a pose holds."""
    truth = simulated()[2]
    return pose_errors(positions.poses, truth.poses[truth.index_at(positions.times + 0.1)])


@pytest.mark.parametrize("kind", [(), (CLOSE, 60.0)])
def test_poses_are_within_a_millimetre_and_a_degree(kind, note_figure):
    positions, warnings = tracked(recording(*kind))
    note_figure("mm, degrees", errors(positions))
    assert max(errors(positions)) < 1 and not warnings
    assert len(positions) >= 58 and not len(positions.gaps) and positions.goodness.min() > 0.99
    known = facts(positions)
    assert known["largest_shift_mm"] == pytest.approx(15, abs=0.2)
    assert known["largest_turn_deg"] == pytest.approx(5, abs=0.2)
    tracks = poses.moved(np.linalg.inv(simulated()[2].poses), PLACES)
    fastest = np.linalg.norm(np.diff(tracks, axis=0), axis=2).mean(axis=1).max() / 0.1
    assert positions.velocity.max() == pytest.approx(fastest, rel=0.1)


@pytest.mark.slow
def test_poses_agree_with_mne(note_figure):
    raw = simulated()[0].copy().crop(2.5, 3.5)
    with mne.use_log_level("error"):
        amplitudes = mne.chpi.compute_chpi_amplitudes(raw, t_step_min=0.2, t_window=0.2)
        places = mne.chpi.compute_chpi_locs(raw.info, amplitudes, t_step_max=0.1)
        theirs = mne.chpi.compute_head_pos(raw.info, places)[1:-1]
    shifts, turns, times = mne.chpi.head_pos_to_trans_rot_t(theirs)
    ours = tracked(recording())[0]
    # mne dates a window by its start.
    chosen = ours.poses[ours.index_at(times + 0.1)]
    matrices = chosen.copy()
    matrices[:, :3, :3], matrices[:, :3, 3] = turns, shifts
    note_figure("mm, degrees", pose_errors(chosen, matrices))
    assert len(times) >= 3 and max(pose_errors(chosen, matrices)) < 0.3


def test_a_dead_coil_is_named_and_left_out(note_figure):
    positions, warnings = tracked(with_samples(simulated()[0].get_data() - coil_signal(1)))
    note_figure("mm, degrees", errors(positions))
    assert max(errors(positions)) < 1 and len(positions) == 59
    assert len(warnings) == 1 and "143 Hz is dead" in warnings[0] and "throughout" in warnings[0]


def test_a_coil_that_slips_is_left_out_from_then_on():
    samples = simulated()[0].get_data()
    samples[:, 3000:] += (coil_signal(1, 0.012) - coil_signal(1))[:, 3000:]
    positions, warnings = tracked(with_samples(samples))
    assert max(errors(positions)) < 1 and "143 Hz" in warnings[0]


def test_two_coils_are_refused_with_the_cause():
    samples = simulated()[1] + coil_signal(0) + coil_signal(1)
    with pytest.raises(api.InputError, match="Only those at 83, 143 Hz"):
        api.head_positions(with_samples(samples))


def test_skips_and_silent_coils_are_gaps():
    samples = simulated()[0].get_data()
    samples[:306, 1000:2000], samples[:, 4000:5000] = np.nan, simulated()[1][:, 4000:5000]
    positions, warnings = tracked(with_samples(samples))
    assert max(errors(positions)) < 1
    np.testing.assert_allclose(positions.gaps, [[1, 2], [4, 5]], atol=0.11)
    assert len(warnings) == 1 and "fewer than three coils" in warnings[0]
    marked = api.annotate_movement(with_samples(samples), positions, distance=None)
    assert [mark.label for mark in marked.annotations] == ["BAD head lost"] * 2


def test_faulty_channels_that_nobody_marked_do_no_harm():
    samples = simulated()[0].get_data()
    strongest = np.argsort(samples[:306].std(axis=1))[::-1]
    samples[strongest[0]], samples[strongest[1]] = 0, np.nan
    samples[strongest[2]] = 1e-7 * np.random.default_rng(0).standard_normal(6000)
    positions, warnings = tracked(with_samples(samples))
    assert max(errors(positions)) < 1 and len(positions) == 59 and not warnings


def test_filters_and_applied_projections_do_not_bias_the_poses():
    sensors = recording().sensors
    vector = coil_signal(0)[:306, 3] + coil_signal(1)[:306, 2]
    projection = Projection("made up", sensors.names[:306], vector[None])
    projected = replace(recording(), sensors=replace(sensors, projections=(projection,)))
    stored = replace(with_samples(projected.read()), sensors=projected.sensors.after_projection())
    assert max(errors(tracked(api.filter_recording(stored, lowpass=40))[0])) < 1


def test_digitising_faults():
    places = recording().sensors.head_coils.places.copy()
    places[0] += [0.012, 0, 0.012]
    positions, warnings = tracked(with_coils(places=places))
    assert max(errors(positions)) < 1 and "from where it was digitised" in warnings[0]
    assert max(errors(tracked(with_coils(places=places[:0]))[0])) < 1
    with pytest.raises(api.InputError, match="not digitised"):
        api.head_positions(with_coils(places=places[:0], initial=None))
    with pytest.raises(api.InputError, match="do not match the digitised"):
        api.head_positions(with_coils(places=places * 2))


def test_refusals():
    plain = simulate.recording_of(simulate.evoked_raw())
    few = replace(recording(), sensors=recording().sensors.with_bads(plain.sensors.names[20:306]))
    cases = {
        "names no frequencies": plain,
        "None does": with_samples(simulated()[1]),
        "before resampling": replace(recording(), sfreq=100.0),
        "shorter than one window": with_samples(simulated()[1][:, :100]),
        "Only 20 MEG channels": few,
    }
    for cause, data in cases.items():
        with pytest.raises(api.InputError, match=cause):
            api.head_positions(data)
    with pytest.raises(api.InputError, match="differ by 7 Hz"):
        api.head_positions(recording(CLOSE, 60.0), window=60)


def test_tracking_reports_progress():
    shares = []
    with reporting_to(shares.append):
        api.head_positions(recording())
    assert len(shares) > 1 and shares == sorted(shares) and shares[-1] == 1


def test_coils_are_noticed_only_while_they_are_driven():
    assert api.has_head_coils(recording()) and api.has_head_coils(recording(CLOSE, 60.0))
    assert not api.has_head_coils(with_samples(simulated()[1]))
    assert not api.has_head_coils(simulate.recording_of(simulate.evoked_raw()))


def test_tracking_over_measured_noise(data, note_figure):
    room = mne.io.read_raw_fif(
        data / "maxfilter/test_move_anon_erm_raw.fif", allow_maxshield="yes", verbose="error"
    )
    info = moving_head.coil_info(1200.0, mains=60.0)
    truth = moving_head.path(info, 1.0, 0.0, 0.0)
    samples = moving_head.moving_raw(info, truth, 1.0, noise=0).get_data() / 100
    noise = np.vstack([room.get_data("meg")[:, :1200], np.zeros(1200)])
    both, alone = (
        simulate.recording_of(mne.io.RawArray(each, info, verbose="error"))
        for each in (samples + noise, noise)
    )
    positions = tracked(both)[0]
    note_figure("mm, degrees", pose_errors(positions.poses, truth.poses[0]))
    assert len(positions) == 9 and max(pose_errors(positions.poses, truth.poses[0])) < 1
    assert api.has_head_coils(both) and not api.has_head_coils(alone)


@given(st.integers(0, 10**6), st.integers(3, 5))
def test_coils_are_matched_in_any_order_and_never_mirrored(seed, count):
    random = np.random.default_rng(seed)
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_rotvec(random.uniform(-0.3, 0.3, 3)).as_matrix()
    pose[:3, 3] = random.uniform(-0.05, 0.05, 3)
    found = poses.moved(np.linalg.inv(pose)[None], PLACES)
    found[0, random.permutation(5)[count:]] = np.nan
    targets = poses.matched(found[0], random.permutation(PLACES), None)
    np.testing.assert_allclose(poses.agreeing_fits(found, targets, 1e-3)[0][0], pose, atol=1e-9)
    assert np.linalg.det(poses.agreeing_fits(-found, targets, 1e-3)[0][0]) > 0


@pytest.mark.parametrize("kind", [(), (CLOSE, 60.0)])
def test_removal_takes_the_coils_and_leaves_the_rest(kind, note_figure):
    raw, without, _ = simulated(*kind)
    cleaned, mags = api.remove_coil_signals(recording(*kind)).read(), slice(2, 306, 3)
    factor = np.std((raw.get_data() - without)[mags]) / np.std((cleaned - without)[mags])
    note_figure("suppression", factor)
    assert factor > 1000
    np.testing.assert_array_equal(cleaned[306], raw.get_data()[306])
    slow = np.abs(np.fft.rfft(np.array([cleaned - without, without])[:, mags])[..., : 40 * 6])
    note_figure("change below 40 Hz", np.linalg.norm(slow[0]) / np.linalg.norm(slow[1]))
    assert np.linalg.norm(slow[0]) < 0.01 * np.linalg.norm(slow[1])


@cache
def cleaned_with_skips():
    samples = simulated()[0].get_data()
    samples[:306, 1013:1500] = samples[:306, 1650:2000] = samples[5, 4000:4003] = np.nan
    cleaned = api.remove_coil_signals(with_samples(samples))
    return samples, cleaned, cleaned.read()


def test_removal_treats_segments_apart():
    samples, _, whole = cleaned_with_skips()
    np.testing.assert_array_equal(np.isnan(whole), np.isnan(samples))
    left, before = ((each - simulated()[1])[2:306:3] for each in (whole, samples))
    for span in (slice(950, 1013), slice(1500, 1650), slice(2000, 2050)):
        assert left[:, span].std() < before[:, span].std() / 300


@given(st.integers(0, 5999), st.integers(1, 900), st.sets(st.integers(0, 306), max_size=3))
def test_removal_is_the_same_in_chunks(start, length, rows):
    _, cleaned, whole = cleaned_with_skips()
    rows, stop = np.array([*rows, 5]), min(start + length, 6000)
    np.testing.assert_allclose(cleaned.read(start, stop, rows), whole[rows, start:stop], atol=1e-19)


def stepping(moves):
    """Positions a second apart, at which the head has made these moves (4, 4) in its own frame."""
    start = recording().sensors.device_to_head
    matrices, count = np.linalg.inv(moves) @ start.matrix, len(moves)
    return HeadPositions(np.arange(count, dtype=float), matrices, *np.zeros((3, count)))


def test_movement_is_along_the_axes_of_the_head():
    moves = [mne.transforms.translation(0.004, 0, 0), mne.transforms.rotation(z=0.1)]
    shifts, turns = stepping(moves).aligned(recording()).movement()
    np.testing.assert_allclose(shifts, [[0.004, 0, 0], [0, 0, 0]], atol=1e-9)
    np.testing.assert_allclose(turns, [[0, 0, 0], [0, 0, 0.1]], atol=1e-9)
    mean = stepping([mne.transforms.translation(x, 0, 0) for x in (0, 0.004)]).mean_pose()
    halfway = stepping([mne.transforms.translation(0.002, 0, 0)])
    np.testing.assert_allclose(mean.matrix, halfway.poses[0], atol=1e-9)


def test_large_and_fast_movements_are_marked():
    still, far = np.eye(4), mne.transforms.translation(0, 0, -0.012)
    positions = stepping([still, far, still, still, still, mne.transforms.rotation(z=0.2)])
    positions = replace(positions, velocity=np.array([0, 0, 0, 0.03, 0, 0]))

    def marks(**limits):
        marked = api.annotate_movement(recording(), positions, **limits)
        return [(each.onset, each.duration, each.label) for each in marked.annotations]

    assert marks() == [(1, 1, "BAD head far"), (2, 2, "BAD head moving"), (5, 1, "BAD head far")]
    assert marks(distance=13, angle=12, speed=31) == []
    assert marks(distance=11, angle=None, speed=None, reference="mean") == []
    with pytest.warns(api.WorkbenchWarning, match="most of the recording"):
        marks(distance=1, reference="mean")
    with pytest.raises(api.InputError, match="positions of this recording"):
        api.annotate_movement(replace(recording(), file_offset=60_000), positions)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    raw = simulated()[0]
    later = mne.io.RawArray(raw.get_data(), raw.info, first_samp=25_000, verbose="error")
    return simulate.saved(later, tmp_path_factory.mktemp("moving") / "moving_raw.fif")


def test_commands_work_with_files_alone(file, tmp_path):
    pos, marked, clean = (tmp_path / name for name in ("a.pos", "a_raw.fif", "b_raw.fif"))
    assert main(["head-positions", str(file), "-o", str(pos)]) == 0
    assert mne.chpi.read_head_pos(pos)[0, 0] == pytest.approx(25.05)
    assert main(["annotate-movement", str(file), "--positions", str(pos), "-o", str(marked)]) == 0
    truth = simulated()[2]
    beyond = truth.times[np.argmax(np.linalg.norm(truth.movement()[0], axis=1) > 0.01)]
    (mark,) = api.read(marked).annotations
    assert (mark.onset, mark.onset + mark.duration) == pytest.approx((beyond, 6), abs=0.11)
    assert main(["remove-coil-signals", str(file), "-o", str(clean)]) == 0
    assert api.has_head_coils(api.read(file)) and not api.has_head_coils(api.read(clean))


def test_a_study_keeps_positions_and_tracks_before_the_removal(file, tmp_path):
    study = api.Study.create(tmp_path / "a.study")
    cleaned = study.adjust(study.run(api.read, file), api.remove_coil_signals)
    found = study.run(api.head_positions, cleaned)
    expected = study.stored(cleaned).read(100, 200)
    study.close()
    study = api.Study.open(tmp_path / "a.study")
    assert max(errors(study.stored(found))) < 1 and study.stored(found).offset == 25
    np.testing.assert_array_equal(study.stored(cleaned).read(100, 200), expected)
    study.close()
