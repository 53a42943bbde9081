from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from tests.support import imaging, simulate, tagging
from tests.support.cortical_rhythms import for_mne
from tests.support.tagging import EVENTS, TAGS
from workbench import api

plugin = api.load_plugin("frequency_tagging")
pytestmark = pytest.mark.filterwarnings("ignore:Template head")
TIMES = np.arange(5000) / 500


def wave(frequency, phase=0.0):
    return np.cos(2 * np.pi * frequency * TIMES + phase)


def plain(samples, mains=None):
    recording = simulate.recording_of(simulate.plain_raw(samples))
    return replace(recording, sensors=replace(recording.sensors, mains=mains))


def noisy(seed=0):
    return wave(12) + 0.1 * np.random.default_rng(seed).standard_normal((3, 5000))


@pytest.mark.parametrize("length", [1000, 500])
def test_planted_amplitudes_of_tags_3_hz_apart(length, note_figure):
    tags = plugin.tag_amplitudes(tagging.recording(swing=0), TAGS, length)
    truth, errors, turns = tagging.patterns(), [], []
    for tag in range(2):
        for kind in ("grad", "mag"):
            rows = tags.sensors.of_kind(kind)
            rows = rows[np.argsort(-np.abs(truth[tag, rows]))[:10]]
            errors += [*np.abs(tags.amplitude[tag, rows] / np.abs(truth[tag, rows]) - 1)]
            mean = tags.values[tag, rows].mean(axis=1) / truth[tag, rows]
            turns += [*np.abs(np.angle(mean, deg=True) - np.degrees(tagging.PHASES[tag]))]
    note_figure("largest error and degrees", [max(errors), max(turns)])
    assert max(errors) < 0.05 and max(turns) < 3


@pytest.mark.filterwarnings("ignore:The tag at 12 Hz does not stand out")
def test_a_weak_tag_is_not_inflated_by_the_noise(note_figure):
    samples = wave(12) + np.sqrt(125) * np.random.default_rng(0).standard_normal((300, 5000))
    tags = plugin.tag_amplitudes(plain(samples), [12])
    plain_rms, ours = (np.sqrt(np.mean(np.abs(x) ** 2)) for x in (tags.values, tags.amplitude))
    note_figure("plain and corrected", [plain_rms, ours])
    assert np.sqrt(np.mean(tags.noise**2)) == pytest.approx(1, rel=0.03)  # 2σ/√samples
    assert plain_rms == pytest.approx(np.sqrt(2), rel=0.03)
    assert ours == pytest.approx(1, rel=0.05)


@given(
    st.floats(8, 20),
    st.floats(400, 1500),
    st.floats(0.05, 1),
    st.floats(-3, 3),
    st.floats(-100, 100),
)
def test_the_fit_is_exact_at_any_frequency_and_length(low, length, size, phase, drift):
    tags = wave(low, phase) + size * wave(low + 3, -phase)
    others = drift * (TIMES - 3) + 20 * wave(50, 1) + 5 * wave(100) + wave(2 * low) + wave(77)
    found = plugin.tag_amplitudes(plain(tags + others, 50), [low, low + 3], length, nuisance=[77])
    assert np.allclose(found.values[0], np.exp(1j * phase), atol=1e-5)
    assert np.allclose(found.values[1], size * np.exp(-1j * phase), atol=1e-5)


def test_it_is_the_fourier_transform_only_where_that_does_not_leak(note_figure):
    samples = noisy() + wave(15)
    found = plugin.tag_amplitudes(plain(samples), TAGS, stride=1000, trend=0)
    bins = scipy.fft.rfft(samples.reshape(3, 10, 500))[..., [12, 15]] / 250
    assert np.allclose(found.values, bins.transpose(2, 0, 1), atol=1e-6)
    assert found.times.tolist() == [k + 0.5 for k in range(10)]

    samples = wave(12) + 0.3 * wave(15)
    found = plugin.tag_amplitudes(plain(samples), TAGS, 500, 500)
    leaky = np.abs(scipy.fft.rfft(samples.reshape(20, 250), 500)[:, 15]) / 125
    note_figure("error of the transform", np.abs(leaky / 0.3 - 1).max())
    # Over half a second, 12 Hz leaks 2i·(1/3 + 1/27)/π into 15 Hz, a quarter turn from the tag.
    assert leaky.mean() == pytest.approx(np.hypot(0.3, 2 / np.pi * (1 / 3 + 1 / 27)), rel=0.01)
    assert np.allclose(np.abs(found.values[1]), 0.3, rtol=1e-5)


def test_reading_in_blocks_changes_nothing(monkeypatch):
    whole = plugin.tag_amplitudes(plain(noisy()), [12])
    monkeypatch.setattr(api.Recording, "block_length", lambda self: 300)
    assert np.array_equal(plugin.tag_amplitudes(plain(noisy()), [12]).values, whole.values)
    part = plugin.tag_amplitudes(plain(noisy()), [12], span=(250, 2250))
    assert np.array_equal(part.values, whole.values[..., 1:6])


def test_bad_spans_gaps_and_artefacts():
    samples = noisy()
    samples[1, 1100] = np.nan
    samples[2, 4200:] += 300
    recording = replace(plain(samples), annotations=(api.Annotation(5.2, 0.1, "bad"),))
    with pytest.warns(api.WorkbenchWarning, match="1 of 8 windows hold an artefact, and were kept"):
        kept = plugin.tag_amplitudes(recording, [12], stride=1000, reject=False)
    with pytest.warns(api.WorkbenchWarning, match="left out"):
        clean = plugin.tag_amplitudes(recording, [12], stride=1000)
    assert np.flatnonzero(~kept.used).tolist() == [2, 5]
    assert np.flatnonzero(~clean.used).tolist() == [2, 5, 8]
    assert np.allclose(clean.amplitude, 1, rtol=0.02)


def test_a_flat_channel_has_no_tag():
    tags = plugin.tag_amplitudes(plain(noisy() * [[1], [0], [1]]), [12])
    assert tags.snr[0, 1] == 0 and tags.amplitude[0, 1] == 0 and tags.best(0) != 1


def test_noise_alone_rarely_passes_the_level_of_chance(note_figure):
    passed = 0
    for seed in range(200):
        samples = np.random.default_rng(seed).standard_normal((10, 5000))
        with api.collecting_warnings() as said:
            tags = plugin.tag_amplitudes(plain(samples), [12])
        passed += not any("does not stand out" in text for text in said)
        assert tags.snr.mean() == pytest.approx(1, abs=0.25)
    note_figure("passed of 200", passed)
    assert passed <= 10


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"frequencies": []}, "Give the frequencies"),
        ({"frequencies": [12, 12]}, "twice"),
        ({"frequencies": [250]}, "below 250 Hz"),
        ({"frequencies": [0]}, "above 0"),
        ({"frequencies": [12, 12.01]}, "cannot be told"),
        ({"length": 1}, "less than one cycle"),
        ({"length": 20_000}, "longer than the recording"),
        ({"span": (9500, 10_000)}, "must hold a window"),
        ({"span": (3000, 1000)}, "must hold a window"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(api.InputError, match=cause):
        plugin.tag_amplitudes(plain(noisy()), **{"frequencies": [12]} | options)


def test_doubts():
    recording = plain(noisy(), 50)
    for data, tags, doubt in [
        (recording, [12, 50], "from the mains"),
        (recording, [12, 24], "from a tag's harmonic"),
        (recording, [12, 12.2], "times larger"),
        (api.filter_recording(recording, lowpass=10), [12], "outside the pass band"),
    ]:
        with api.collecting_warnings() as said:
            plugin.tag_amplitudes(data, tags)
        assert doubt in " ".join(said)
    with pytest.raises(api.InputError, match="Every window"):
        plugin.tag_amplitudes(plain(noisy() * [[1], [np.nan], [1]]), [12])


def test_the_balance_follows_the_planted_percept(note_figure):
    result = plugin.tag_balance(tagging.recording(), TAGS, EVENTS, after=(250, 1000))
    sizes = np.sqrt((np.take_along_axis(tagging.patterns(), result.pooled, 1) ** 2).mean(axis=1))
    states = sizes * (1 + tagging.SWING * np.array([[1, -1], [-1, 1]]))
    vase, faces = (states[:, 0] - states[:, 1]) / states.sum(axis=1)
    assert {result.sensors.kinds[row] for row in result.pooled.ravel()} == {"grad"}
    for percept, planted in enumerate([vase - faces, faces - vase]):
        change = result.change(percept)
        note_figure(change.percept, [planted, change.change])
        assert change.change == pytest.approx(planted, rel=0.05) and change.p < 1e-6
        own = result.balance[result.percepts == percept]
        pairs = [np.nanmean(own[:, mask], axis=1) for mask in (result.after, result.before)]
        assert change.p == pytest.approx(scipy.stats.ttest_rel(*pairs).pvalue, rel=1e-6, abs=0)
    course = result.course(0)[0]
    near = np.abs(result.times) < 0.8
    crossing = np.interp((vase + faces) / 2, course[near], result.times[near])
    note_figure("crossing", crossing)
    assert crossing == pytest.approx(-tagging.LAG, abs=0.05)
    swapped = plugin.tag_balance(tagging.recording(), TAGS[::-1], EVENTS, after=(250, 1000))
    assert np.allclose(swapped.balance, -result.balance, atol=1e-5, equal_nan=True)


def reports(samples, codes):
    return api.Events(np.array(samples), np.array(codes), np.ones(len(codes), int), 500.0, 5000)


def test_windows_stop_at_other_reports_and_at_the_ends():
    events = reports([500, 1500, 4500], [1, 2, 2])
    with api.collecting_warnings() as said:
        result = plugin.tag_balance(plain(noisy() + wave(15)), TAGS, events=events)
    spans = [result.times[np.isfinite(row)][[0, -1]].tolist() for row in result.balance]
    assert spans == [[-0.5, 1.5], [-1.5, 3], [-3, 0.5]]
    assert "1 of 3 reports repeat" in said[0] and "Only 0 switches to 1" in said[1]
    assert api.info(result)["to 1"] == "too few switches"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"event": ["A=1", "B=1,2"]}, "share a name or an event"),
        ({"event": ["9"]}, "No event has the code 9"),
        ({"event": ["1 after 2 within 5"]}, "No event fits"),
        ({"window": (-500, 500)}, "No window is centred in before"),
        ({"window": (500, -500)}, "fewer than two"),
        ({"before": (0, 500)}, "must end earlier"),
        ({"events": replace(reports([1], [1]), n_samples=9)}, "belong to another recording"),
        ({"events": reports([], [])}, "no events"),
    ],
)
def test_balance_refusals(options, cause):
    with pytest.raises(api.InputError, match=cause):
        plugin.tag_balance(plain(noisy()), TAGS, **{"events": reports([9, 2000], [1, 2])} | options)


@pytest.mark.slow
def test_steady_tags_rarely_seem_to_change(note_figure):
    times, found = np.arange(10_000) / 100, []
    steady = np.cos(2 * np.pi * np.outer(TAGS, times)).sum(axis=0)
    for seed in range(500):
        random = np.random.default_rng(seed)
        onsets = 300 + np.cumsum(random.integers(200, 500, 20))
        onsets = onsets[onsets < 9800]
        events = api.Events(onsets, np.arange(len(onsets)) % 2 + 1, onsets * 0, 100.0, 10_000)
        raw = simulate.plain_raw(steady + 3 * random.standard_normal((16, 10_000)), sfreq=100.0)
        found += plugin.tag_balance(simulate.recording_of(raw), TAGS, events=events).table().rows
    rate = np.mean([row[-1] < 0.05 for row in found])
    note_figure("false positives", rate)
    assert 0.03 < rate < 0.07


@pytest.mark.parametrize("tag", [0, 1])
def test_each_tag_maps_to_its_own_source(tag, note_figure):
    forward = imaging.template_forward()
    found = plugin.tag_map(
        tagging.recording(), forward, TAGS, TAGS[tag], noise=imaging.covariance()
    )
    places = forward.sources.positions[[found.values.argmax(), tagging.sources()[tag]]]
    note_figure("mm", np.linalg.norm(places[0] - places[1]) * 1e3)
    assert np.linalg.norm(places[0] - places[1]) < 0.015


def test_source_amplitudes_are_those_of_mnes_minimum_norm(note_figure):
    forward, times = imaging.template_forward(), np.arange(600) / 200
    field = tagging.patterns()[0][:, None]
    samples = field * np.cos(2 * np.pi * 12 * times + 1)
    epochs, operator = for_mne(forward, samples[None], (0, 0), 200.0, loose=0.2, depth=0.8)
    evoked = mne.EvokedArray(field, epochs.info)
    theirs = mne.minimum_norm.apply_inverse(evoked, operator, 1 / 9, "MNE").data[:, 0]
    recording = simulate.recording_of(mne.io.RawArray(samples, epochs.info))
    options = {"measure": "amplitude", "noise": imaging.covariance(), "loose": 0.2}
    options["find_bad"] = False
    mapped = plugin.tag_map(recording, forward, [12], **options).values / 1e9
    imaged = plugin.tag_image(recording, forward, [12], **options)
    errors = [np.abs(ours - theirs).max() / theirs.max() for ours in (mapped, imaged.at(1.5))]
    note_figure("error", max(errors))
    assert max(errors) < 1e-3 and imaged.continuous and imaged.start == 0.5


def test_the_cortical_difference_turns_at_the_switch():
    forward, (left, right) = imaging.template_forward(), tagging.sources()
    given = tagging.recording(), forward, TAGS
    around = {"percept": "Vase", "event": EVENTS, "noise": imaging.covariance()}
    first = plugin.tag_image(*given, measure="amplitude", **around)
    assert first.at(0.75)[left] / first.at(-1.5)[left] == pytest.approx(1.3 / 0.7, rel=0.05)
    both = plugin.tag_image(*given, measure="difference", **around)
    assert both.at(0.75)[left] > both.at(-1.5)[left] > 0 > both.at(0.75)[right]
    assert both.at(0.75)[right] > both.at(-1.5)[right] and not both.continuous
    mean = plugin.tag_map(*given, tag=15, measure="difference").values
    assert mean[left] < 0 < mean[right]
    with pytest.raises(api.InputError, match="There are: Vase, Faces"):
        plugin.tag_image(*given, percept="Cube", event=EVENTS)
    with pytest.raises(api.InputError, match="one of the frequencies"):
        plugin.tag_map(*given, tag=13)


def test_the_cortical_snr_of_noise_is_one():
    given = tagging.recording(), imaging.template_forward(), [33], None
    assert np.allclose(plugin.tag_map(*given).values, 1, atol=0.2)
    assert np.mean(plugin.tag_image(*given).read() ** 2) == pytest.approx(1, abs=0.1)


def test_tags_planted_in_a_measured_recording(data, note_figure):
    raw = mne.io.read_raw_fif(data / "vectorview" / "141027_cropped_90Hz_raw.fif", preload=True)
    raw.pick("grad").del_proj()
    waves = np.cos(2 * np.pi * np.outer(TAGS, raw.times) + [[1], [2]])
    raw[:] = raw.get_data() + np.array([200e-13, 100e-13]) @ waves
    tags = plugin.tag_amplitudes(simulate.recording_of(raw), TAGS)
    errors = np.abs(tags.amplitude / [[200e-13], [100e-13]] - 1)
    note_figure("median and largest error", [np.median(errors), errors.max()])
    assert np.median(errors, axis=1).max() < 0.05
