"""The detector on EEG, alone and beside the MEG, on several runs, and on a head that moves."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest

from tests.support import moving_head, simulate, spiking_runs
from tests.support.spikes import TEN_TWENTY, coloured, simulated_spikes, tally, with_eeg
from workbench import api
from workbench.core.clinical.spikes.detection.candidates import Candidate
from workbench.core.clinical.spikes.detection.events import events_of, with_recurrence

PEAKS = 2.5 + 2.7 * np.arange(8)


@cache
def quiet_meg():
    return simulated_spikes(24, 0, sfreq=200.0, jumps=0, seed=3).raw


@cache
def eeg():
    return with_eeg(quiet_meg(), PEAKS).pick(["eeg", "ecg"])


def unplaced(recording):
    return replace(recording, sensors=replace(recording.sensors, electrodes=None))


def test_one_event_is_one_candidate_that_says_which_sensors_show_it():
    meg = simulated_spikes(24, 6, size=6, sfreq=200.0, jumps=0, seed=3)
    own = (meg.peaks[:2] + meg.peaks[1:3]) / 2
    raw = with_eeg(meg.raw, [*own, *meg.peaks[3:] + 0.02], size=6)
    spikes = api.find_spikes(simulate.recording_of(raw))
    np.testing.assert_allclose(spikes.onsets, np.sort([*meg.peaks, *own]), atol=0.011)
    assert [each.seen for each in spikes.notes] == ["meg", "eeg"] * 2 + ["meg"] + ["both"] * 3


@pytest.mark.parametrize("names", [TEN_TWENTY, "eeg"])
@pytest.mark.parametrize("is_placed", [True, False])
def test_faulty_electrodes_and_gaps_add_no_spike_and_hide_none(names, is_placed):
    raw, random = eeg().copy().pick(names), np.random.default_rng(0)
    samples, (noisy, popping, lost) = raw._data, map(raw.ch_names.index, ["O2", "T8", "Pz"])
    samples[noisy] += 2e-4 * random.standard_normal(raw.n_times)
    for time, lasting in zip(PEAKS + 1.2, np.geomspace(0.02, 0.5, 8), strict=True):
        samples[popping] += 3e-4 * np.exp(-np.abs(raw.times - time) / lasting) * (raw.times > time)
    samples += 1e-4 * random.random((len(samples), 1)) * np.sin(2 * np.pi * 50 * raw.times)
    samples += 1e-3 * random.standard_normal((len(samples), 1))
    samples -= samples[raw.ch_names.index("Cz")].copy()
    samples[:, 100:260], samples[lost] = 0.0, np.nan
    recording = simulate.recording_of(raw)
    spikes = api.find_spikes(recording if is_placed else unplaced(recording))
    assert tally(spikes.onsets, PEAKS) == (8, 0)


def test_the_reference_changes_nothing():
    first, second = (
        api.find_spikes(simulate.recording_of(eeg().copy().set_eeg_reference(to, verbose="error")))
        for to in ("average", ["T7"])
    )
    np.testing.assert_array_equal(first.samples, second.samples)
    np.testing.assert_allclose(first.scores, second.scores, rtol=0.01)


def bump(lags, at, width):
    return np.exp(-(((lags - at) / width) ** 2) / 2)


def test_each_type_is_told_by_its_waveform_and_a_step_is_none():
    waves = {
        "spike": lambda lags: bump(lags, 0, 0.01) - 0.3 * bump(lags, 0.035, 0.015),
        "sharp wave": lambda lags: bump(lags, 0, 0.028),
        "spike-and-wave": lambda lags: bump(lags, 0, 0.01) + 0.8 * bump(lags, 0.17, 0.055),
        "polyspike": lambda lags: sum(0.85**k * bump(lags, 0.06 * k, 0.008) for k in range(3)),
        None: lambda lags: np.clip(lags / 0.02, 0, 1) * np.exp(-np.abs(lags)),
    }
    turns = iter([*waves.values()] * 2)
    peaks = 2 + 2.1 * np.arange(10)
    raw = with_eeg(quiet_meg(), peaks, 10, wave=lambda lags, _: next(turns)(lags)).pick("eeg")
    spikes = api.find_spikes(simulate.recording_of(raw))
    assert [each.type for each in spikes.notes] == [*waves][:4] * 2
    assert tally(spikes.onsets, peaks) == (8, 0)


def test_an_example_in_one_run_finds_its_like_in_all_even_on_other_electrodes():
    other = with_eeg(quiet_meg(), PEAKS[:3] + 1, seed=1).pick(["eeg", "ecg"])
    runs = [simulate.recording_of(each) for each in (other, eeg())]
    runs[1] = replace(runs[1], sensors=runs[1].sensors.with_bads(["C3", "FT7"]))
    for each in (runs, list(map(unplaced, runs))):
        spikes = api.find_similar_spikes(each, 1e3 * PEAKS[2], run=2)
        assert spikes.run.tolist() == [0] * 3 + [1] * 8
        np.testing.assert_allclose(spikes.onsets, [*PEAKS[:3] + 1, *PEAKS], atol=0.016)


def test_a_kind_with_too_few_channels_is_left_out_and_its_run_is_named():
    raw = with_eeg(quiet_meg(), PEAKS)
    recording = simulate.recording_of(raw.pick([*raw.ch_names[:6], "ECG", *TEN_TWENTY]))
    with pytest.warns(api.WorkbenchWarning, match=r"^Run \d: The MEG was not searched: only 6"):
        assert len(api.find_spikes([recording, replace(recording)])) == 16


def test_a_weak_peak_counts_only_beside_clear_ones_of_its_field_and_sign():
    def peak(time, score, field):
        return Candidate(
            "meg", time, score, score, 0.03, 1, 0, None, np.array(field), "spike", False
        )

    def times(found):
        raised = with_recurrence(found, {"meg": np.eye(2)})
        return [each.time for each in events_of(raised, 6.5)]

    weak = [peak(10, 5.5, [1.0, 0.1]), peak(11, 5.5, [0.0, 1]), peak(12, 5.5, [-1.0, 0])]
    clear = [peak(time, 8, [1.0, 0]) for time in (1, 2)]
    assert times(clear + weak) == [1, 2, 10]
    assert times(clear[:1] + weak) == [1]
    assert times([*clear, peak(3, 8, [-1.0, 0]), *weak]) == [1, 2, 3]
    assert times([peak(time, 6.4, [1.0, 0]) for time in range(9)]) == []


@pytest.mark.slow
def test_jolts_of_20_mm_make_under_two_candidates_a_minute_and_none_once_compensated():
    """Its brain's fields move with it, and so does a steady one, as of magnetised matter."""
    info, random, count = moving_head.coil_info(300.0), np.random.default_rng(11), 18000
    path = moving_head.path(info, 60, 0.02, 8)
    stays = np.repeat([0, 20, 5, 10, 15, 20, 25, 30, 39, 0, 39, 39], 20) * 6
    path, hertz = replace(path, poses=path.poses[stays]), np.fft.rfftfreq(count, 1 / 300)
    courses = coloured(random, 150, count, 1 / np.sqrt((1 + hertz) * (1 + (hertz / 40) ** 2))) / 6
    courses[0] += 40
    deviations, dipoles = simulate.fixed_deviations(info)[:306], simulate.random_dipoles(150, 12)
    samples = np.zeros((307, count))
    samples[:306] = 7 * deviations * random.standard_normal((306, count))
    samples[:306] += 2000 * deviations * random.standard_normal((306, 1))
    for start, pose in zip(range(0, count, 1500), path.poses[::20], strict=True):
        there = mne.Info(
            **dict(info) | {"dev_head_t": mne.transforms.Transform("meg", "head", pose)}
        )
        span = slice(start, start + 1500)
        samples[:306, span] += simulate.fields(there, *dipoles) @ courses[:, span]
    recording = simulate.recording_of(mne.io.RawArray(samples, info, verbose="error"))
    assert len(api.find_spikes(recording)) < 2
    with pytest.warns(api.WorkbenchWarning, match="does not rule out"):
        api.find_spikes(api.sss(recording, positions=path))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*taken for the heart")
def test_sparse_and_unplaced_caps_on_a_real_head_with_artefacts(data, quiet_mne, note_figure):
    seat = spiking_runs.seated(data, "sample", spiking_runs.temporal_foci(data, "sample", 70), True)
    run = spiking_runs.simulated_run(data, seat, [0, 1] * 20, 8, "eeg", 120, 200.0, seed=70)
    whole = run.raw.copy().pick("eeg")
    xyz = np.array([each["loc"][:3] for each in whole.info["chs"]])
    chosen = [0]
    while len(chosen) < 19:
        chosen.append(np.linalg.norm(xyz[:, None] - xyz[chosen], axis=2).min(axis=1).argmax())
    for raw in (whole, whole.copy().pick(sorted(chosen))):
        placed = simulate.recording_of(raw)
        for how, recording in [("placed", placed), ("unplaced", unplaced(placed))]:
            hits, false = tally(api.find_spikes(recording).onsets, run.peaks)
            note_figure(f"{len(raw.ch_names)} {how}: found of 40, false", [hits, false])
            least = 24 if (how, len(raw.ch_names)) == ("unplaced", 19) else 32
            assert hits >= least and false < 4
