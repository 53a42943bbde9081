import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support import simulate
from tests.support.spikes import LEFT, Focus, simulated_spikes, tally
from workbench import api
from workbench.cli import main
from workbench.core.feedback import reporting_to

FOCI = (LEFT, Focus((0.04, -0.035, 0.06)))


@cache
def patient():
    return simulated_spikes(30, 12, FOCI, together=False, sfreq=250.0)


@cache
def found():
    return api.find_spikes(patient().recording)


def changed(change):
    raw = patient().raw.copy()
    change(raw._data)
    return simulate.recording_of(raw)


def test_spikes_are_found_at_their_peaks_and_none_is_accepted():
    np.testing.assert_allclose(found().onsets, patient().peaks, rtol=0, atol=0.0081)
    assert not found().verdicts.any()
    assert {note.seen for note in found().notes} == {"meg"}


def test_heartbeats_blinks_and_jumps_are_no_spikes_even_without_electrodes():
    healthy = simulated_spikes(30, 0, heart=5, eyes=4, jumps=10, electrodes=False, seed=1)
    with pytest.warns(api.WorkbenchWarning, match="does not rule out"):
        assert len(api.find_spikes(healthy.recording)) == 0


def test_the_command_writes_onsets_from_the_first_stored_sample(tmp_path):
    path = simulate.saved(patient().raw, tmp_path / "patient_raw.fif")
    assert main(["find-spikes", str(path), "-o", str(tmp_path / "spikes.tsv")]) == 0
    rows = list(csv.DictReader((tmp_path / "spikes.tsv").read_text().splitlines(), delimiter="\t"))
    assert tally([float(row["onset"]) for row in rows], patient().peaks) == (12, 0)
    np.testing.assert_allclose([float(row["score"]) for row in rows], found().scores, rtol=0.02)


def test_a_study_keeps_the_candidates(tmp_path):
    path = simulate.saved(patient().raw, tmp_path / "patient_raw.fif")
    with api.Study.create(tmp_path / "a.study") as study:
        item = study.run(api.find_spikes, study.run(api.read, path), channels=["Left", "grad"])
        first = study.result(item)
    with api.Study.open(tmp_path / "a.study") as study:
        again = study.result(item)
    assert tally(again.onsets, patient().peaks[::2])[0] == 6
    np.testing.assert_equal([again.scores, again.features], [first.scores, first.features])


def test_an_example_finds_the_spikes_of_its_own_focus():
    similar = api.find_similar_spikes(patient().recording, 1e3 * patient().peaks[1] + 10)
    assert tally(similar.onsets, patient().peaks[1::2]) == (6, 0)
    assert similar.features["Similarity (%)"].min() >= 70


def test_skips_bad_spans_dead_channels_and_a_missing_head_position_lose_nothing_else():
    peaks = patient().peaks

    def damage(samples):
        samples[:, round(250 * peaks[2]) - 100 : round(250 * peaks[2]) + 100] = np.nan
        samples[5], samples[9], samples[20] = np.nan, 0.0, samples[20] + 1e-8

    recording = changed(damage)
    recording = replace(
        recording,
        annotations=(api.Annotation(peaks[7] - 0.3, 0.6, "BAD_movement"),),
        sensors=replace(recording.sensors, device_to_head=None),
    )
    assert tally(api.find_spikes(recording).onsets, np.delete(peaks, [2, 7])) == (10, 0)


def test_offsets_that_jump_at_seams_add_no_spike_and_hide_none():
    peaks = patient().peaks
    seams = np.rint(250 * (peaks[::3] - 0.15)).astype(int)

    def step(samples):
        sizes, random = samples.std(axis=1, keepdims=True), np.random.default_rng(0)
        for seam in seams:
            samples[:, seam:] += 1000 * sizes * random.standard_normal(sizes.shape)

    marks = tuple(api.Annotation(seam / 250, 0.0, "EDGE boundary") for seam in seams)
    joined = replace(changed(step), annotations=marks)
    assert tally(api.find_spikes(joined).onsets, peaks) == (12, 0)


@pytest.mark.slow
def test_the_width_is_that_at_half_height_and_a_larger_spike_scores_higher():
    quiet = simulated_spikes(30, 0, sfreq=250.0, jumps=0, heart=0, eyes=0, seed=2)
    field = simulate.fields(simulate.helmet_info(), simulate.SOURCE[None], simulate.MOMENT[None])
    field *= 1e-9 / np.linalg.norm(simulate.MOMENT)
    # The second lies where two pieces of the scan meet.
    for time, width, size in [(5, 0.02, 400), (10.4, 0.04, 400), (15, 0.07, 400), (20, 0.04, 150)]:
        quiet.raw._data[:306] += size * field * 0.5 ** ((2 * (quiet.raw.times - time) / width) ** 2)
    spikes = api.find_spikes(quiet.recording)
    np.testing.assert_allclose(spikes.onsets, [5, 10.4, 15, 20], atol=0.0081)
    np.testing.assert_allclose(spikes.features["Width (ms)"][:3], [20, 40, 70], rtol=0.2)
    assert spikes.scores[1] > spikes.scores[3]


def test_the_search_can_be_cancelled():
    def cancel(fraction):
        if fraction > 0.02:
            raise api.CancelledError

    with reporting_to(cancel), pytest.raises(api.CancelledError):
        api.find_spikes(patient().recording)


def test_bad_input_names_its_cause():
    recording = patient().recording
    for call, cause in [
        (lambda: api.find_spikes(replace(recording, n_samples=500)), "needs 3 s"),
        (lambda: api.find_spikes(replace(recording, sfreq=40.0)), "too low"),
        (lambda: api.find_spikes(recording, channels=["MEG011*"]), "Only 3 good"),
        (lambda: api.find_spikes(changed(lambda samples: samples.fill(0))), "0.0 s of signal"),
        (lambda: api.find_spikes(recording, channels=["ecg"]), "No good MEG channel or EEG"),
        (lambda: api.find_spikes([replace(recording, sfreq=40.0), recording]), "^Run 1: A samp"),
        (lambda: api.find_similar_spikes([recording, replace(recording)], 1e3), "in which run"),
        (lambda: api.find_similar_spikes(recording, 31e3), "outside the recording"),
        (lambda: api.find_similar_spikes(recording, 0), "Nothing stands out"),
    ]:
        with pytest.raises(api.InputError, match=cause):
            call()
