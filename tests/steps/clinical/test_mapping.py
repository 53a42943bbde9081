"""Preoperative mapping, on sessions simulated with mne's forward model."""

from dataclasses import replace

import mne
import numpy as np
import pytest
import scipy

from tests.support import protocols as sim
from tests.support.simulate import saved
from workbench import api
from workbench.cli.main import main
from workbench.core.clinical.mapping.evidence import halves_of
from workbench.core.clinical.mapping.laterality import resampled_laterality
from workbench.core.clinical.mapping.muscle import correlogram, movement_onsets
from workbench.core.clinical.mapping.protocols import settings_of
from workbench.core.clinical.mapping.strengths import Strengths
from workbench.core.data import ArraySource
from workbench.core.data.selection import select
from workbench.core.feedback import collecting_warnings
from workbench.core.forward.conductor import head_coils
from workbench.core.spectral.coupling.coherence import Pairing
from workbench.io.presets import save_preset
from workbench.report.facts import facts
from workbench.steps.parameters.rhythms import segments_of

HAND_WAVES = [(sim.HAND, 20, 3, 25), (sim.HAND, 35, 6, -50)]


def mapped(recording, *arguments, **options):
    with collecting_warnings() as said:
        return api.map_function(recording, *arguments, **options), " ".join(said)


@pytest.fixture(scope="module")
def hand():
    return sim.session(HAND_WAVES, 60)


@pytest.fixture(scope="module")
def hand_found(hand):
    return mapped(hand, "somatosensory-hand", side="right")


def test_the_n20m_is_not_hidden_by_the_larger_wave_after_it(hand_found):
    found, said = hand_found
    [details] = found.details
    assert said == "" and sim.error(found, 0, sim.HAND) < 4
    assert details["Latency (ms)"] == 20 and details["Strength (nAm)"] == pytest.approx(23, rel=0.2)
    assert details["Odd/even correlation"] > 0.7 and details["Trials"] == 60
    review = found.dipoles.review(0)
    assert (review.name, review.verdict) == ("Hand N20m, left hemisphere", "")
    assert facts(found)["finding 1"]["verdict"] == "not reviewed"


def test_halves_are_the_means_of_odd_and_even_trials():
    [evoked] = api.average(sim.session([], 7), window=(-50, 50)).conditions
    trials = evoked.epochs.read(evoked.epochs.accepted)[:, :306]
    expected = [trials[::2].mean(axis=0), trials[1::2].mean(axis=0)]
    np.testing.assert_allclose(halves_of(evoked)[:, :306], expected, atol=1e-18)


@pytest.mark.parametrize(
    ("protocol", "side", "wave", "period"),
    [
        ("somatosensory-foot", "right", (sim.FOOT, 42, 5, 30), 0.3),
        ("somatosensory-lip", "left", (sim.mirrored(sim.LIP), 24, 5, 25), 0.3),
        ("visual", "right", (sim.VISUAL, 100, 15, 30), 0.6),
        ("motor", "left", (sim.mirrored(sim.HAND), -40, 40, 30), 1.5),
    ],
)
def test_each_protocol_finds_its_source(protocol, side, wave, period):
    found, said = mapped(sim.session([wave], 40, period, 250), protocol, side=side)
    position, latency, width, size = wave
    assert len(found) == 1 and said == "" and sim.error(found, 0, position) < 5
    assert found.details[0]["Latency (ms)"] == pytest.approx(latency, abs=max(width / 2, 4))
    assert found.details[0]["Strength (nAm)"] == pytest.approx(size, rel=0.25)
    assert found.details[0]["Hemisphere"] == ("left" if side == "right" else "right")


def test_two_auditory_sources_do_not_bias_each_other():
    waves = [(sim.LEFT_EAR_AREA, 100, 20, 50), (sim.RIGHT_EAR_AREA, 92, 20, 40)]
    found, _ = mapped(sim.session(waves, 40, 0.6, 250), "auditory")
    assert max(sim.error(found, k, wave[0]) for k, wave in enumerate(waves)) < 3
    assert found.dipoles.amplitude * 1e9 == pytest.approx([50, 40], rel=0.12)
    for row, sign in enumerate((-1, 1)):
        dipole, evoked, details, *_ = found.finding(row)
        across = head_coils(evoked.sensors, select(evoked.sensors, dipole.channels)).centres[:, 0]
        assert len(across) == details["Channels"] and (sign * across).min() > -0.015


def test_a_silent_hemisphere_is_not_given_the_others_source():
    found, said = mapped(sim.session([(sim.RIGHT_EAR_AREA, 100, 20, 80)], 30, 0.6, 250), "auditory")
    assert [each["Hemisphere"] for each in found.details] == ["right"]
    assert "No response was found in the left hemisphere" in said


def test_the_measured_auditory_response(data):
    """Measured magnetometer data, repeated under simulated noise, against mne's fits of halves."""
    [evoked] = mne.read_evokeds(data / "vectorview" / "left_auditory-ave.fif", verbose="error")
    samples = np.tile(evoked.apply_baseline((None, 0), verbose="error").data, 12)
    samples += 5e-14 * np.random.default_rng(0).standard_normal(samples.shape)
    recording = sim.recording_of(mne.io.RawArray(samples, evoked.info, verbose="error"))
    onsets = evoked.time_as_index(0)[0] + len(evoked.times) * np.arange(12)
    events = api.Events(onsets, onsets * 0 + 1, onsets * 0, recording.sfreq, recording.n_samples)
    as_mne = {"sphere": (0, 0, 40), "noise": "trials"}
    found, _ = mapped(recording, "auditory", events=events, find_bad=False, **as_mne)
    errors = [sim.error(found, 0, (-53.9, 16.1, 60.7)), sim.error(found, 1, (50.2, 13.7, 71.1))]
    assert max(errors) < 10 and found.dipoles.time == pytest.approx([0.09, 0.09], abs=0.015)


def test_a_wrong_side_is_pointed_out(hand):
    found, said = mapped(hand, side="left")
    assert sim.error(found, 0, sim.HAND) < 4
    assert "the right one was expected" in said and "expected" in found.details[0]["Warnings"]


def test_data_that_are_too_smooth_are_pointed_out(hand):
    assert "nothing above 40 Hz" in mapped(api.filter_recording(hand, lowpass=40))[1]


def test_a_peak_beyond_the_search_is_pointed_out(hand):
    assert "no peak within the search span" in mapped(hand, search=(28, 32))[1]


def test_a_response_in_every_other_trial_does_not_repeat(hand):
    rows = np.arange(0, 60, 2)
    onsets = api.find_events(hand).samples[rows]
    samples = np.sort(np.r_[onsets, onsets + 75])
    events = api.Events(samples, samples * 0 + 1, samples * 0, hand.sfreq, hand.n_samples)
    found, said = mapped(hand, events=events, search=(28, 45), baseline=(-30, -5), least_snr=4)
    assert found.details[0]["Odd/even correlation"] < 0.3 and "Odd and even trials" in said


def test_a_broken_channel_is_left_out_and_named(hand):
    samples = hand.source.samples.copy()
    samples[40] *= 40
    found, said = mapped(replace(hand, source=ArraySource(samples)))
    assert hand.sensors.names[40] in said and hand.sensors.names[40] not in found.dipoles.channels
    assert sim.error(found, 0, sim.HAND) < 4


def test_a_channel_that_picks_up_the_stimulus_is_left_out_and_named():
    pickup = np.zeros((306, 40))
    pickup[40, 8:13] = 6e-11 * np.hanning(5)
    found, said = mapped(sim.session(HAND_WAVES, 60, field=pickup), reject=False)
    name = found.evokeds[0].sensors.names[40]
    assert found.summary["Left out as bad"] == name and said.count(name) == 1
    assert name not in found.dipoles.channels and sim.error(found, 0, sim.HAND) < 4


def test_no_response_is_said_stored_and_written(tmp_path):
    path = saved(sim.session_raw([], 20), tmp_path / "x_raw.fif")
    with api.Study.create(tmp_path / "s") as study:
        item = study.run(api.map_function, study.run(api.read, path))
        found = study.stored(item)
    assert len(found) == 0 and item.label == "Somatosensory hand: no response"
    assert "No response was found" in item.warnings[0] and "SNR" in found.summary["Not found"]
    with pytest.raises(api.InputError, match="Nothing was found"):
        api.write(found, tmp_path / "x.dip")
    api.write(found, tmp_path / "x.csv")
    assert len((tmp_path / "x.csv").read_text().splitlines()) == 1


def test_bursts_of_a_muscle_take_the_place_of_events():
    recording = sim.session([(sim.HAND, -40, 40, 40)], 20, 1.5, 250, bursts=True)
    late = movement_onsets(recording, 306) - api.find_events(recording).samples
    assert np.abs(late / 250).max() <= 0.012
    found, _ = mapped(recording, "motor", side="right", reference="EMG")
    assert sim.error(found, 0, sim.HAND) < 5


@pytest.fixture(scope="module")
def contraction():
    return sim.contraction(sim.HAND)


def test_cortex_muscle_coherence(contraction):
    found, said = mapped(contraction, "motor-coherence", side="right")
    assert said == "" and sim.error(found, 0, sim.HAND) < 5
    assert found.summary["Muscle"] == "Rectified EMG"
    assert found.details[0]["Lead on the muscle (ms)"] == pytest.approx(20, abs=5)


def test_motor_coherence_leaves_out_artefacts(contraction):
    samples = contraction.source.samples[:, :24_000].copy()
    for start in (5000, 15_000):
        samples[:306, start : start + 200] *= 300
    spoilt = replace(contraction, n_samples=24_000, source=ArraySource(samples))
    found, said = mapped(spoilt, "motor-coherence", side="right", find_bad=False)
    assert "Left out for artefacts" in said and sim.error(found, 0, sim.HAND) < 8
    kept, _ = mapped(spoilt, "motor-coherence", side="right", find_bad=False, reject=False)
    assert kept.summary["Peak coherence"] < found.summary["Peak coherence"] / 2


@pytest.mark.slow
def test_the_peak_coherence_is_scipys(contraction):
    samples = contraction.source.samples.copy()
    samples[306] = np.abs(samples[306])
    rectified = replace(contraction, source=ArraySource(samples))
    found, _ = mapped(rectified, "motor-coherence", rectify="no", find_bad=False)
    theirs = scipy.signal.coherence(samples[:306], samples[306], 400, nperseg=400)[1]
    assert found.summary["Peak coherence"] == round(theirs[:, 15:31].max(), 3)


def test_the_correlogram_of_a_signal_with_itself_is_its_size(contraction):
    segments = segments_of(contraction, (), None, None, None, "welch", 1000, None, None, False)[0]
    evoked = correlogram(Pairing(segments, 5, False), slice(15, 31), "").response.evoked
    density = scipy.signal.welch(contraction.read(channels=[5])[0], 400, nperseg=400)[1]
    assert evoked.data[5, evoked.sample_at(0)] / np.sqrt(density[15:31].sum()) == pytest.approx(
        1, 1e-3
    )


def test_an_unrelated_muscle_gives_no_finding():
    found, said = mapped(sim.contraction(sim.HAND, 0, seconds=30), "motor-coherence")
    assert len(found) == 0 and "passes chance" in said


@pytest.mark.parametrize(
    ("left", "right", "verdict"), [(45, 20, "left"), (0, 40, "right"), (35, 35, "bilateral")]
)
def test_the_laterality_index(left, right, verdict):
    waves = [(sim.WERNICKE, 400, 90, left), (sim.mirrored(sim.WERNICKE), 400, 90, right)]
    found, _ = mapped(sim.session(waves, 60, 1.0, 125), "language")
    assert found.summary["Laterality"] == verdict
    expected = (left - right) / (left + right)
    assert found.summary["Laterality index"] == pytest.approx(expected, abs=0.15)
    assert len(found.members) == len(found) == 1 + bool(left)
    assert sim.error(found, len(found) - 1, sim.mirrored(sim.WERNICKE)) < 8


def test_equal_sources_get_no_side_although_their_dipoles_differ():
    recording = sim.language((8, 8), 2)
    found, _ = mapped(recording, "language")
    low, high = sim.interval_of(found.summary)
    assert found.summary["Laterality"] in ("bilateral", "undetermined") and low < 0 < high
    # A bump of 8 nAm and 90 ms has a root mean square of 5 nAm over the search span.
    currents = [found.summary[f"Current, {side} (nAm)"] for side in ("left", "right")]
    assert currents == pytest.approx([5, 5], rel=0.3)
    old = {"noise": "trials", "sphere": (0, 0, 40), "laterality": "counted"}
    counted = mapped(recording, "language", **old)[0].summary
    assert list(counted.values())[:7] == ["right", -0.14, 0, -0.23, 0.46, 19, 7]  # Release 1's.


@pytest.mark.parametrize(
    ("index", "spread", "verdict", "words"),
    [
        (-0.5, 0.1, "right", "The right hemisphere"),
        (0.05, 0.1, "bilateral", "about equally"),
        (0.05, 0.3, "undetermined", "a stronger left or a stronger right hemisphere"),
        (0.2, 0.1, "undetermined", "equal responses and a stronger left hemisphere"),
    ],
)
def test_the_verdict_follows_the_interval(index, spread, verdict, words):
    drawn = np.random.default_rng(0).normal(index, spread, 2000)
    whole = np.array([1 + index, 1 - index])
    strengths = Strengths(whole, np.array([whole] * 2), np.c_[1 + drawn, 1 - drawn], whole > 0)
    with collecting_warnings() as said:
        laterality, known = resampled_laterality(strengths, [0, 0], 0.1)
    assert (laterality.side, list(laterality.interval)) == (verdict, sim.interval_of(known))
    assert known["Laterality"] == verdict and words in known["Laterality in words"]
    assert bool(said) == (verdict == "undetermined")
    assert sim.interval_of(known) == pytest.approx(
        index + spread * np.array([-1.96, 1.96]), abs=0.04
    )


@pytest.mark.slow
def test_the_interval_repeats_and_the_dipoles_name_their_models():
    first, second = (mapped(sim.language((30, 6)), "language")[0] for _ in range(2))
    low, high = sim.interval_of(first.summary)
    assert first.summary == second.summary and 0.1 < low < 2 / 3 < high
    for dipoles in (first.dipoles, *first.members):
        assert dipoles.noise_model == "Scatter of the trials" and dipoles.head_model


def test_language_without_a_response_is_undetermined():
    found, _ = mapped(sim.session([], 20, 1.0, 125), "language", side="right")
    assert found.summary["Laterality"] == "undetermined" and "Laterality index" not in found.summary
    assert found.title.startswith("Language: no")  # A hand's side would read as the dominant one.


@pytest.mark.slow
def test_a_sites_edit_counts_in_a_study_and_parameters_go_first(tmp_path, monkeypatch):
    monkeypatch.setenv("MEG_WORKBENCH_HOME", str(tmp_path / "home"))
    path = saved(sim.session_raw(HAND_WAVES), tmp_path / "x_raw.fif")
    with api.Study.create(tmp_path / "s") as study:
        raw = study.run(api.read, path)

        def latency(**options):
            return study.stored(study.run(api.map_function, raw, **options)).dipoles.time[0] * 1e3

        assert latency() == pytest.approx(20)
        save_preset("protocols", "somatosensory-hand", ["search = 28 45"])
        assert latency() == pytest.approx(35, abs=1.01)
        assert latency(search=(16, 26)) == pytest.approx(20)
        save_preset("protocols", "Early", ["search = 16 26"])
        assert latency(preset="Early") == pytest.approx(20)
        item = study.adjust(study.run(api.map_function, raw), api.review_dipoles, edit=["accept 1"])
        before = study.stored(item)
    with api.Study.open(tmp_path / "s") as study:
        after = study.stored(study.graph[item.number])
        assert facts(after) == facts(before) and after.dipoles.review(0).verdict == "accepted"
        np.testing.assert_array_equal(after.evokeds[0].data, before.evokeds[0].data)


def test_the_command_writes_what_mne_reads(tmp_path):
    path = saved(sim.session_raw(HAND_WAVES), tmp_path / "x_raw.fif")
    for name in ("x.dip", "x.bdip"):
        words = ["--protocol", "somatosensory-hand", "--event", "1", "--side", "right"]
        assert main(["map-function", str(path), *words, "-o", str(tmp_path / name)]) == 0
        position = mne.read_dipole(tmp_path / name, verbose="error").pos[0]
        assert np.linalg.norm(position * 1e3 - sim.HAND) < 5


def test_the_table_reads_back_and_rejected_dipoles_stay_out_of_dipole_files(hand_found, tmp_path):
    found = api.review_dipoles(hand_found[0], ["reject 1", "name 1 =手"])
    api.write(found, tmp_path / "x.csv")
    back = api.read(tmp_path / "x.csv")
    assert (back.review(0).verdict, back.review(0).name) == ("rejected", "=手")
    np.testing.assert_allclose(back.position, found.dipoles.position)
    assert "Odd/even correlation" in (tmp_path / "x.csv").read_text("utf-8")
    with pytest.raises(api.InputError, match="Every finding is rejected"):
        api.write(found, tmp_path / "x.bdip")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"event": ["7"]}, "No event has the code 7"),
        ({"search": (100, 900)}, "reaches beyond the window"),
        ({"search": (30, 20)}, "must end after it begins"),
        ({"preset": "nobody's"}, "Unknown preset"),
        ({"reference": "EMG"}, "no bursts"),
        ({"reference": "EMG", "event": ["1"]}, "not both"),
        ({"protocol": "motor-coherence", "reference": "MEG 0111"}, "Give a muscle"),
    ],
)
def test_bad_input(hand, options, cause):
    with pytest.raises(api.InputError, match=cause):
        api.map_function(hand, find_bad=False, **options)


@pytest.mark.parametrize(
    "line",
    ["search", "search = 1", "search = 1 nan", "serch = 1 2", "least-g = 101", "hemisphere = up"],
)
def test_a_bad_line_of_a_preset(line):
    with pytest.raises(api.InputError):
        settings_of([line])


@pytest.mark.slow
def test_background_alone_is_rarely_a_response():
    protocols = ("somatosensory-hand", "auditory", "visual", "language")
    sessions = (sim.session([], (10, 40)[seed % 2], 1.0, 200, seed) for seed in range(20))
    false = [
        len(mapped(each, name, find_bad=False)[0]) > 0 for each in sessions for name in protocols
    ]
    assert sum(false) <= 2
