from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy

from tests.support import imaging, oracle, simulate
from tests.support.simulate import plain_raw, recording_of
from workbench import api


def with_muscle(signals, muscle, trigger=None):
    rows = np.vstack([signals, muscle, 0 * muscle if trigger is None else trigger])
    names = [*map(str, range(len(rows) - 2)), "EMG", "STI101"]
    return recording_of(plain_raw(rows, ["eeg"] * (len(rows) - 2) + ["emg", "stim"], names=names))


def beta(random, count):
    sections = scipy.signal.butter(4, (15, 30), "band", fs=500, output="sos")
    course = scipy.signal.sosfilt(sections, random.standard_normal(count))
    return course / course.std()


def delayed(shift, seed=0, count=60_000, sign=1, noise=4):
    random = np.random.default_rng(seed)
    drive, own = beta(random, count), noise * random.standard_normal((2, count))
    return with_muscle(sign * drive + own[0], np.roll(drive, shift) + own[1])


@pytest.mark.parametrize("length", [90, 45])
def test_measured_coherence_and_phase_equal_scipys(data, length, note_figure, monkeypatch):
    monkeypatch.setattr(api.Recording, "block_length", lambda self: 200)
    with api.collecting_warnings() as warnings:
        recording = replace(
            api.read(data / "vectorview/141027_cropped_90Hz_raw.fif"), annotations=()
        )
        ours = api.coherence(
            recording, reference="MEG0113", segment=length / 90 * 1e3, reject=False
        )
    assert any("field spread" in each for each in warnings)
    samples = recording.read()
    pair = samples[recording.sensors.index("MEG0113")], samples[ours.rows]
    hertz, theirs = scipy.signal.coherence(*pair, 90, nperseg=length)
    cross = scipy.signal.csd(*pair, 90, nperseg=length)[1]
    np.testing.assert_allclose(ours.frequencies, hertz)
    note_figure("coherence", error := np.abs(ours.values() / theirs - 1).max())
    assert error < 1e-6
    np.testing.assert_allclose(ours.coherency, np.sqrt(theirs) * cross / np.abs(cross), atol=1e-9)


def test_wpli_follows_its_definition_on_scipys_segments():
    recording = delayed(10)
    own, muscle = scipy.signal.spectrogram(
        recording.read()[:2], 500, "hann", 500, 250, mode="complex"
    )[2][:, 1:-1]
    lagged = (own * muscle.conj()).imag
    expected = np.abs(lagged.mean(axis=1)) / np.abs(lagged).mean(axis=1)
    np.testing.assert_allclose(api.coherence(recording).wpli[0, 1:-1], expected, atol=1e-9)


@pytest.mark.parametrize("method", ["welch", "multitaper"])
@pytest.mark.parametrize(("shift", "sign"), [(10, 1), (10, -1), (-8, 1), (40, 1)])
def test_the_delay_has_its_size_and_sign_whatever_the_polarity(shift, sign, method):
    result = api.coherence(delayed(shift, sign=sign, noise=2), method=method, segment=2000)
    assert result.delay(0, result.band).seconds == pytest.approx(shift / 500, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["welch", "multitaper"])
def test_smoothing_does_not_shorten_the_delay(method, note_figure):
    results = (api.coherence(delayed(10, seed), method=method) for seed in range(60))
    note_figure("mean", mean := np.mean([each.delay(0, each.band).seconds for each in results]))
    assert mean == pytest.approx(0.02, abs=0.001)


@pytest.mark.slow
def test_the_delays_standard_error_is_its_scatter(note_figure):
    delays = [api.coherence(delayed(10, seed, 30_000)).delay(0, (15, 30)) for seed in range(100)]
    scores = [(each.seconds - 0.02) / each.error for each in delays]
    note_figure("scatter", np.std(scores))
    assert 0.8 < np.std(scores) < 1.25


def test_rectifying_uncovers_a_drive_that_only_modulates_the_muscle():
    random = np.random.default_rng(1)
    drive, noise = beta(random, 60_000), random.standard_normal((2, 60_000))
    recording = with_muscle(drive + noise[0], 5 + (1 + 0.3 * np.roll(drive, 10)) * noise[1])
    plain, rectified = (api.coherence(recording, rectify=each) for each in (False, True))
    assert plain.in_band((17, 28))[0] < plain.level < 0.3 < rectified.in_band((17, 28))[0]
    assert rectified.delay(0, (15, 30)).seconds == pytest.approx(0.02, abs=0.002)
    with pytest.warns(api.WorkbenchWarning, match="low-passed at 40 Hz"):
        api.coherence(api.filter_recording(recording, lowpass=40), rectify=True, as_filtered=True)
    filtered = api.coherence(api.filter_recording(recording, lowpass=40), rectify=True)
    np.testing.assert_allclose(filtered.values(), rectified.values())


def test_coherence_without_lag_is_warned_of_and_has_no_imaginary_part():
    with pytest.warns(api.WorkbenchWarning, match="no lag"):
        result = api.coherence(delayed(0))
    band = (17, 28)
    assert result.in_band(band)[0] > 0.2 and result.in_band(band, "imaginary")[0] < 0.06
    lagging = api.coherence(delayed(6))
    assert result.in_band(band, "wpli")[0] < 0.2 < 0.6 < lagging.in_band(band, "wpli")[0]


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "multitaper"}, {"event": ["1"], "window": (0, 1498), "reject": False}],
    ids=["welch", "multitaper", "overlapping trials"],
)
def test_unrelated_channels_pass_the_level_at_its_rate(options, note_figure):
    random, trigger = np.random.default_rng(2), np.zeros(20_000)
    trigger[np.cumsum(random.integers(350, 450, 45))] = 1
    passed = []
    for _ in range(10):
        noise = random.standard_normal((41, 20_000))
        result = api.coherence(with_muscle(noise[1:], noise[0], trigger), confidence=95, **options)
        passed.append(result.values()[:, 10:-10:10] > result.level)  # Independent frequencies.
    note_figure("rate", [np.mean(passed), np.size(passed)])
    assert scipy.stats.binomtest(int(np.sum(passed)), np.size(passed), 0.05).pvalue > 0.01


def test_gaps_and_flat_channels_spoil_nothing_else():
    samples = delayed(10, noise=2).read()
    samples[0, 1000:5000] = np.nan
    result = api.coherence(with_muscle([samples[0], np.zeros(60_000)], samples[1]))
    assert result.segments == 239 - 17 and not result.values()[1].any()
    assert result.delay(0, result.band).seconds == pytest.approx(0.02, abs=0.002)
    with pytest.raises(api.InputError, match="EMG is flat"):
        api.coherence(with_muscle(samples[1], np.ones(60_000)))


def test_too_little_data_and_a_missing_reference(simulated_raw):
    with pytest.raises(api.InputError, match="near 1 whatever"):
        api.coherence(delayed(10), span=(0, 1600))
    with pytest.warns(api.WorkbenchWarning, match="chance alone"):
        api.coherence(delayed(10), span=(0, 5000))
    with pytest.raises(api.InputError, match="no good EMG channel"):
        api.coherence(simulated_raw)


def motor_recording(seed, count=30_000):
    """A source of 10 nAm off the grid drives the muscle 20 ms later, among 300 others."""
    random, forward = np.random.default_rng(seed), imaging.template_forward("cortex", 7)
    near = np.linalg.norm(forward.positions - [(-1) ** (seed + 1) * 0.035, 0.01, 0.095], axis=1)
    place = forward.positions[random.choice(np.flatnonzero(near < 0.015))]
    place = place + random.uniform(-0.002, 0.002, 3)
    moment = np.cross(place - oracle.ORIGIN, random.standard_normal(3))
    field = simulate.fields(imaging.helmet()[0], place[None], [moment / np.linalg.norm(moment)])
    drive = beta(random, count)
    meg = 1e-8 * field * drive + 3 * imaging.noise(count, 100 + seed)
    muscle = 2e-5 * (np.roll(drive, 10) + 4 * random.standard_normal(count))
    info = simulate.helmet_info(EMG064="emg")
    raw = mne.io.RawArray(np.vstack([meg, muscle]), info, verbose="error")
    return recording_of(raw), forward, place


def errors(recording, forward, place, **options):
    found = api.coherence_map(recording, forward, **options)
    assert found.values.min() >= 0 and found.values.max() <= 1
    return np.linalg.norm(forward.positions[found.values.argmax()] - place) * 1e3


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 8))]
)
def test_the_cortex_muscle_source_and_its_delay(seed, note_figure):
    recording, forward, place = motor_recording(seed)
    result = api.coherence(recording)
    delay = result.delay(result.strongest(result.band), result.band).seconds * 1e3
    found = api.coherent_sources(recording, forward)
    distance = np.linalg.norm(found.rows[0][:3] - place * 1e3)
    note_figure("mm, ms, ms", [distance, delay, at_source := found.column("delay_ms")[0]])
    assert distance < 10 and abs(delay - 20) < 2 and abs(at_source - 20) < 2


@pytest.mark.slow
def test_no_source_is_listed_for_an_unrelated_muscle():
    meg, forward = imaging.noise(10_000), imaging.template_forward()
    for seed in range(1, 21):
        samples = np.vstack([meg, np.random.default_rng(seed).standard_normal(10_000)])
        raw = mne.io.RawArray(samples, simulate.helmet_info(EMG064="emg"), verbose="error")
        with pytest.warns(api.WorkbenchWarning, match="No source passes"):
            assert not api.coherent_sources(recording_of(raw), forward).rows


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["coherence", "imaginary", "wpli"])
def test_each_measures_map_peaks_at_the_source(measure, note_figure):
    note_figure("mm", distance := errors(*motor_recording(0), measure=measure))
    assert distance < 10
