"""Signals of single trials, their powers and their peaks."""

import csv
import runpy
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

from tests.support import imaging, oracle, simulate
from tests.support import single_trials as truth
from tests.support.single_trials import TIMES, WINDOW
from workbench import api
from workbench.cli.main import main
from workbench.report.sections import section_of

AMPLITUDES, LATENCIES, LEVELS, HITS = truth.detection_task(30)
MOMENTS = truth.bumps(AMPLITUDES, LATENCIES)


@pytest.fixture(scope="module")
def recording():
    return truth.recording_of(MOMENTS, codes=LEVELS)


@pytest.fixture(scope="module")
def dipole():
    clean = truth.recording_of(MOMENTS[:2], noise=0)
    return api.fit_dipole(api.average(clean, window=WINDOW), 150, noise="fixed", sphere=(0, 0, 40))


ALL = {"event": ["1,2,3,4,5"], "window": WINDOW}


def test_channels_are_mnes_epochs(recording):
    raw = truth.raw_of(MOMENTS, codes=LEVELS)
    events = mne.find_events(raw, verbose="error")
    epochs = mne.Epochs(raw, events, tmin=-0.1, tmax=0.398, verbose="error")
    trials = api.trial_waveforms(recording, list("12345"), window=WINDOW)
    theirs = epochs.get_data(list(trials.names), units="fT/cm", verbose="error")
    np.testing.assert_allclose(trials.values, theirs, atol=1e-4)
    grads = recording.sensors.of_kind("grad")
    assert trials.names[0] == raw.ch_names[grads[np.abs(truth.field()[grads]).argmax()]]
    assert trials.columns["event"].tolist() == list(map(str, LEVELS))


def test_planted_signal_power_noise_power_and_snr(dipole, note_figure):
    plateau = (TIMES > 50) & (TIMES < 350)
    moments = 20.0 * plateau + np.random.default_rng(1).normal(0, 10, (120, len(TIMES)))
    recording = truth.recording_of(moments)
    grads = np.sort(truth.field()[recording.sensors.of_kind("grad")]) * 1e13
    gain = grads[-7:].mean() - grads[:7].mean()
    cases = {
        "virtual sensor": (api.virtual_sensor(recording, window=WINDOW), gain, 5**2 * 2 / 7),
        "dipole": (
            api.trial_waveforms(recording, window=WINDOW, dipoles=[dipole], noise="fixed"),
            1,
            0,
        ),
    }
    for name, (trials, scale, sensor_noise) in cases.items():
        signal, noise = (20 * scale) ** 2, (10 * scale) ** 2 + sensor_noise
        for measure, planted in [("signal", signal), ("noise", noise), ("snr", signal / noise)]:
            found = api.trial_power(trials, measure).values[0, (TIMES > 60) & (TIMES < 340)].mean()
            note_figure(f"{name} {measure}", found / planted - 1)
            assert found == pytest.approx(planted, rel=0.05)


@pytest.mark.slow
def test_six_trials_give_unbiased_powers(note_figure):
    power = api.trial_power
    sets = 1 + np.random.default_rng(0).normal(0, 2, (400, 6, len(TIMES)))
    for measure, planted in [("signal", 1), ("noise", 4)]:
        found = np.mean([power(truth.trials_of(each), measure).values for each in sets])
        note_figure(measure, found / planted - 1)
        assert found == pytest.approx(planted, rel=0.05)


@given(st.integers(0, 99), st.integers(2, 9), st.integers(0, 20), st.integers(0, 249))
def test_powers_follow_the_definition(seed, count, half, sample):
    values = np.random.default_rng(seed).normal(1, 1, (count, len(TIMES)))
    part = values[:, max(sample - half, 0) : sample + half + 1]
    mean, p = part.mean(axis=0), part.shape[1]
    noise = ((part - mean) ** 2).sum() / (p * (count - 1))
    signal = mean @ mean / p - noise / count
    for measure, wanted in [("signal", signal), ("noise", noise), ("snr", signal / noise)]:
        found = api.trial_power(truth.trials_of(values), measure, width=2 * (2 * half + 1))
        assert found.values[0, sample] == pytest.approx(wanted)


@pytest.mark.parametrize("sign", [1, -1])
def test_peaks_lie_between_samples(sign):
    table = api.trial_peaks(truth.trials_of(sign * MOMENTS), smoothing=0)
    np.testing.assert_allclose(table.column("latency_ms"), LATENCIES, atol=0.01)
    np.testing.assert_allclose(table.column("amplitude_nAm"), sign * AMPLITUDES, rtol=1e-4)
    assert not any(table.column("at_edge"))
    assert all(api.trial_peaks(truth.trials_of(sign * MOMENTS), (60, 100)).column("at_edge"))


def test_a_dipoles_latencies_and_amplitudes(recording, dipole, note_figure):
    table = api.trial_peaks(api.trial_waveforms(recording, dipoles=[dipole], **ALL))
    late = np.median(np.abs(table.column("latency_ms") - LATENCIES))
    wrong = np.median(np.abs(table.column("amplitude_nAm") / AMPLITUDES - 1))
    note_figure("errors", [late, wrong])
    assert late < 2 and wrong < 0.05


@pytest.mark.parametrize("way", ["forward", "estimate"])
def test_regional_curves_are_mnes_minimum_norm(way, note_figure):
    forward = imaging.template_forward("volume", 15)
    row = np.linalg.norm(forward.positions - simulate.SOURCE, axis=1).argmin()
    pattern = truth.DIRECTION @ forward.gain[row] / 1e9
    recording = truth.recording_of(MOMENTS[:12], noise=0, pattern=pattern)
    regions = [api.region(forward, centre=forward.sources.positions[row] * 1e3, radius=20)]
    given = (
        forward if way == "forward" else api.image(recording, forward, method="mne", noise="fixed")
    )
    trials = api.trial_waveforms(recording, window=WINDOW, regions=regions, **{way: given})
    info = imaging.helmet()[0]
    inverse = mne.minimum_norm.make_inverse_operator(
        info, imaging.mne_forward(forward), oracle.fixed_noise(info), loose=1, verbose="error"
    )
    unit = mne.EvokedArray(pattern[:, None], info, verbose="error")
    currents = mne.minimum_norm.apply_inverse(
        unit, inverse, 1 / 9, "MNE", "vector", verbose="error"
    )
    gain = np.linalg.norm(currents.data[regions[0].items[0].rows].mean(axis=0)) * 1e9
    error = oracle.relative_error(
        trials.values[:, 0] * np.sign(trials.values.sum()), gain * MOMENTS[:12]
    )
    note_figure("regional error", error)
    assert trials.unit == "nAm" and error < 0.01
    if way == "estimate":
        averaged = api.image(api.average(recording), forward)
        with pytest.raises(api.InputError, match="whole recording"):
            api.trial_waveforms(recording, regions=regions, estimate=averaged)


def test_another_run_can_pick_the_channels(recording):
    pattern = api.average(recording, **ALL)
    empty = api.virtual_sensor(truth.recording_of(MOMENTS * 0), window=WINDOW, pattern=pattern)
    assert empty.notes == api.virtual_sensor(pattern, window=WINDOW).notes
    assert empty.values.std() == pytest.approx(5 * np.sqrt(2 / 7), rel=0.05)


def test_mistakes_are_named(recording):
    with pytest.raises(api.InputError, match="need 400 good ones, but 204"):
        api.virtual_sensor(recording, count=200, **ALL)
    with pytest.raises(api.InputError, match="holds no sample"):
        api.trial_peaks(truth.trials_of(MOMENTS), (500, 600))
    with pytest.raises(api.InputError, match="Join a behaviour table"):
        api.compare_behaviour(truth.trials_of(MOMENTS))
    with pytest.warns(api.WorkbenchWarning, match="several types"):
        assert api.trial_waveforms(recording, channels=["Left-temporal"], **ALL).unit == "fT/cm"


def test_measured_trials_average_to_mnes_mean(data):
    path = data / "vectorview/test_elekta_3ch_raw.fif"
    raw = mne.io.read_raw_fif(path, verbose="error")
    events = api.find_events(path)
    code = max(events.histogram(), key=events.histogram().get)
    with api.collecting_warnings():
        trials = api.trial_waveforms(path, [str(code)])
    theirs = mne.find_events(raw, "STI101", consecutive=True, shortest_event=1, verbose="error")
    mean = mne.Epochs(raw, theirs, code, verbose="error").average()
    assert len(trials) == mean.nave
    wanted = mean.get_data(list(trials.names), units="fT/cm")
    np.testing.assert_allclose(trials.values.mean(axis=0), wanted, atol=0.01)


def test_commands_chain_through_files(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulate.saved(truth.raw_of(MOMENTS), "task_raw.fif")
    truth.write_behaviour(Path("log.csv"), LEVELS, HITS)
    for line in [
        "trial-waveforms task_raw.fif --window -100 300 -o channels.csv",
        "virtual-sensor task_raw.fif --window -100 300 -o a.trials",
        "join-behaviour a.trials --table log.csv -o b.trials",
        "trial-power b.trials -o snr.csv",
        "trial-peaks b.trials -o peaks.csv",
        "compare-behaviour b.trials -o levels.csv",
    ]:
        assert main(line.split()) == 0, capsys.readouterr().err

    def column(name, title):
        return [float(row[title]) for row in csv.DictReader(Path(name).read_text().splitlines())]

    assert np.corrcoef(column("peaks.csv", "amplitude_fT/cm"), AMPLITUDES)[0, 1] > 0.99
    assert column("peaks.csv", "level") == LEVELS.tolist()
    rates = [100 * HITS[k == LEVELS].mean() for k in range(1, 6)]
    assert column("levels.csv", "hits_percent") == pytest.approx(rates)
    assert len(column("channels.csv", "0_ms")) == 8 * 30
    Path("cut.trials").write_bytes(Path("b.trials").read_bytes()[:500])
    assert main(["trial-peaks", "cut.trials"]) == 2
    assert "damaged" in capsys.readouterr().err


def test_a_study_keeps_the_results(tmp_path):
    api.write(truth.trials_of(MOMENTS), tmp_path / "a.trials")
    table = truth.write_behaviour(tmp_path / "log.csv", LEVELS, HITS)
    with api.Study.create(tmp_path / "s") as study:
        joined = study.run("join-behaviour", tmp_path / "a.trials", table)
        compared = study.run("compare-behaviour", joined)
        facts = api.info(study.result(compared))
    with api.Study.open(tmp_path / "s") as study:
        assert study.stored(joined).hits.tolist() == HITS.tolist()
        assert api.info(study.stored(compared)) == facts


@pytest.mark.parametrize(("hits", "level", "panes"), [(1, "$_$", 3), (1, "", 1), (0, "$_$", 1)])
def test_report_sections_draw(hits, level, panes):
    trials = truth.trials_of(MOMENTS, columns={"$_$": LEVELS * 1.0}, level=level)
    trials = replace(trials, hits=HITS * 1.0 if hits else None)
    for result, axes in [(trials, 4), (api.compare_behaviour(trials), panes)]:
        section, figure = section_of(result), Figure((7, 3))
        section.figures[0](figure)
        figure.draw_without_rendering()
        assert len(figure.axes) == axes and section.tables[0].column("signal") == ["A"]


def test_the_example():
    folder = Path(api.load_plugin("single_trials").__file__).parent
    result = runpy.run_path(str(folder / "example.py"))["result"]
    assert result.curve.centre == pytest.approx(3, abs=0.5) and result.p[0] < 0.01


def test_the_contract(recording, tmp_path):
    api.testing.check_plugin("single_trials")
    table = truth.write_behaviour(tmp_path / "log.csv", LEVELS, HITS)
    api.testing.check_step("trial-waveforms", recording, **ALL)
    trials = api.testing.check_step("virtual-sensor", recording, **ALL)
    trials = api.testing.check_step("join-behaviour", trials, table)
    for step in ("trial-power", "trial-peaks", "compare-behaviour"):
        api.testing.check_step(step, trials)
