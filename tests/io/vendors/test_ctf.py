"""CTF's clock, stored averages, trials and head coils."""

import re

import mne
import numpy as np
import pytest

from tests.support import systems
from tests.support.vendor_files import CTF_BEFORE as BEFORE
from tests.support.vendor_files import CTF_LENGTH as LENGTH
from tests.support.vendor_files import CTF_SFREQ as SFREQ
from tests.support.vendor_files import classify_ctf, copied, ctf_walk, store_ctf
from workbench import api
from workbench.core.feedback import collecting_warnings
from workbench.core.noise.whitening import whitened


@pytest.fixture
def ctf(data, tmp_path):
    return copied(data / systems.FILES["CTF"], tmp_path / "somMDYO-18av.ds")


def opened(path):
    with collecting_warnings() as warnings:
        return api.read(path), " ".join(warnings)


def spans(recording):
    return [
        (round(each.onset * SFREQ), round(each.duration * SFREQ), each.label)
        for each in recording.annotations
    ]


def test_a_pause_of_the_clock_costs_no_sample_and_filling_gives_none(ctf):
    values = ctf_walk(4)
    values[0, 300:330] = 0  # The clock alone, across two trials,
    values[:, 700:710] = 0  # every channel, in the second file,
    values[:, 1000:] = 0  # and the filling.
    store_ctf(ctf, values, first_part=2)
    recording, said = opened(ctf)
    assert recording.n_samples == 1000
    assert spans(recording) == [(300, 30, "BAD clock pause"), (700, 10, "BAD_ACQ_SKIP")]
    assert "first at 0.240 s" in said and "last 0.202 s" in said
    expected = mne.io.read_raw_ctf(ctf, "ignore", verbose="error").get_data([50], 0, 1000)
    expected[:, 700:710] = np.nan
    np.testing.assert_array_equal(recording.read(channels=np.array([50])), expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("clock", "zeros", "count", "marks"),
    [
        ("SCLK01-2104", np.s_[:, 500:], 500, []),
        ("", np.s_[:, 500:], 500, []),
        ("SCLK01-177", np.s_[0, 500:], 626, [(500, 126, "BAD clock pause")]),
        ("SCLK01-177", np.s_[0, 0], 626, []),
        ("SCLK01-177", np.s_[0, :], 626, []),
        ("SCLK01-177", np.s_[0, 40], 626, [(40, 1, "BAD clock pause")]),
    ],
    ids=["other site", "no clock", "stops for good", "from 0", "never runs", "one sample"],
)
def test_other_clocks(ctf, clock, zeros, count, marks):
    values = ctf_walk(2)
    values[zeros] = 0
    store_ctf(ctf, values, clock)
    recording, _ = opened(ctf)
    assert (recording.n_samples, spans(recording)) == (count, marks)


def test_a_stored_average_has_its_trials_and_its_noise(data):
    path = data / systems.FILES["CTF"]
    [evoked] = api.average(path).conditions
    assert (evoked.name, evoked.trials, api.info(path)["trials"]) == ("Average", 302, 302)
    rows = evoked.sensors.of_kind("mag")
    both = systems.read_with_mne(data, "CTF").get_data(rows).reshape(-1, 2, LENGTH)
    both -= both[..., : BEFORE + 1].mean(axis=2, keepdims=True)
    np.testing.assert_allclose(evoked.data[rows], both[:, 0], atol=1e-20)
    np.testing.assert_allclose(evoked.plus_minus[rows], both[:, 1], atol=1e-20)
    # The average's own baseline had no part in the estimate of its noise.
    _, white, rank = whitened(evoked, evoked.noise)
    assert np.sqrt((white[:, :BEFORE] ** 2).sum() / (rank * BEFORE)) == pytest.approx(1, abs=0.2)


def test_a_stored_average_stays_one_in_a_fif_file(data, tmp_path):
    [own] = api.average(recording := api.read(data / systems.FILES["CTF"])).conditions
    api.write(recording, tmp_path / "a_raw.fif", deidentify=True)
    [back] = api.average(tmp_path / "a_raw.fif").conditions
    rows = own.sensors.of_kind("mag")
    assert back.trials == 302
    np.testing.assert_allclose(back.plus_minus[rows], own.plus_minus[rows], atol=1e-18)


def test_the_plus_minus_trial_is_no_response_whatever_the_events_say(data, tmp_path):
    (tmp_path / "e.tsv").write_text(f"sample\tvalue\n{BEFORE}\t1\n{BEFORE + LENGTH}\t1\n")
    recording = api.read(data / systems.FILES["CTF"])
    events = api.import_events(recording, tmp_path / "e.tsv")
    evoked = api.average(recording, events=events, window=(-49.6, 200)).condition()
    assert (evoked.trials, evoked.epochs.causes()) == (302, [("a measure of noise", 1)])


@pytest.mark.slow
def test_a_stored_average_is_fitted_with_the_right_noise_on_every_way(data):
    recording = api.read(data / systems.FILES["CTF"])
    with collecting_warnings():
        averages = api.average(recording)
        noise = api.noise_covariance(recording, span=(251, 500))
        fits = [
            api.fit_dipole(averages, 44),
            api.fit_dipole(averages, 44, noise=noise),
            api.fit_dipole(recording, 44 + 49.6, noise=noise),
        ]
    for fit in fits:
        # mne's fit. A noise that was wrong by the 302 trials would change chi-square as much.
        assert np.linalg.norm(fit.position[0] * 1e3 - [-57.6, 5.9, 95.5]) < 10
        assert 0.5 < fit.chi2[0] / fit.free[0] < 5


@pytest.mark.slow
def test_several_stored_averages_are_conditions(ctf):
    store_ctf(ctf, ctf_walk(5), "", BEFORE, averaged=40)
    classify_ctf(ctf, Average=[0, 2], PlusMinus=[1, 3], StdDev=[4], left=[0], right=[2])
    recording, said = opened(ctf)
    assert "2 averages" in said
    averages = api.average(recording, reject=False, remove_baseline=False)
    assert {each.name: each.trials for each in averages.conditions} == {"left": 40, "right": 40}
    right = averages.condition("right")
    np.testing.assert_allclose(right.plus_minus, recording.read(3 * LENGTH, 4 * LENGTH))


@pytest.mark.slow
def test_single_trials_without_triggers_are_averaged_by_class(ctf):
    values = ctf_walk(4)
    values[0] = 0
    store_ctf(ctf, values, "", BEFORE)
    classify_ctf(ctf, BAD=[1], tap=[0, 1, 2])
    averages = api.average(ctf, reject=False)
    assert {each.name: each.trials for each in averages.conditions} == {"tap": 2, "Trial": 1}


@pytest.mark.slow
def test_head_coils_at_their_default_places_give_no_head_position(ctf):
    file = next(ctf.glob("*.hc"))
    places = {"nasion": (8, 0), "left ear": (0, 8), "right ear": (0, -8)}
    dewar = {name: ((x - y) * 0.5**0.5, (x + y) * 0.5**0.5, -27) for name, (x, y) in places.items()}
    head = {name: (x, y, 0) for name, (x, y) in places.items()}
    lists = [("standard", "dewar", dewar), ("measured", "dewar", dewar), ("measured", "head", head)]
    file.write_text(
        "".join(
            f"{kind} {name} coil position relative to {frame} (cm):\nx = {x}\ny = {y}\nz = {z}\n"
            for kind, frame, coils in lists
            for name, (x, y, z) in coils.items()
        )
    )
    recording, said = opened(ctf)
    assert recording.sensors.device_to_head is None and "default places" in said


@pytest.mark.slow
def test_lists_that_do_not_fit_are_named(ctf):
    (ctf / "bad.segments").write_text("9\t0\t0.1\n")
    (ctf / "a.pos").write_text("3\nnasion 11.3175 0 0\nleft -0.15 7.26 0\nright 0.15 -7.26 0\n")
    said = opened(ctf)[1]
    assert re.search("20, 0 and 0 mm from their places.*outside the recording were left", said)
    (ctf / "b.pos").write_text("1\n1 0 0 9\n")
    assert "several .pos files" in opened(ctf)[1]
