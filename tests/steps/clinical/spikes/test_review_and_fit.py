"""Reviewing, fitting and clustering simulated spikes, whose fields come from mne."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest

from tests.support import oracle, simulate
from tests.support.spikes import LEFT, MIRROR, Focus, simulated_spikes
from workbench import api
from workbench.cli import main
from workbench.core.clinical.spikes.lags import lag_between
from workbench.core.data.recording import ArraySource
from workbench.core.signal.event_windows import Windows


@cache
def patient(foci=(LEFT,), **options):
    simulated = simulated_spikes(foci=foci, **({"count": 24, "seconds": 48} | options))
    recording = simulated.recording
    return recording, api.mark_spikes(recording, list(simulated.peaks * 1e3), accepted=True)


def centres(found):
    return np.array([[each[f"Centre {axis} (mm)"] for axis in "xyz"] for each in found.details])


def errors(positions, *foci):
    return np.linalg.norm(positions - np.array([each.position for each in foci]) * 1e3, axis=1)


def with_samples(recording, samples):
    return replace(recording, source=ArraySource(samples))


def test_marks_are_candidates_until_a_person_decides():
    recording, _ = patient()
    spikes = api.mark_spikes(recording, [3000, 1000, 1005, 2000])
    assert spikes.onsets.tolist() == [1, 2, 3] and not spikes.verdicts.any()
    for step in (api.fit_spikes, api.cluster_spikes):
        with pytest.raises(api.InputError, match="no spike that is not rejected"):
            step(recording, api.review_spikes(spikes, reject=[1000, 2000, 3000]))
    spikes = replace(spikes, scores=np.array([9.0, 4, 8]), features={"Size": np.arange(3)})
    done = api.review_spikes(spikes, add=[1500], accept=[1500, 2010], reject=[3000])
    assert done.verdicts.tolist() == [0, 1, 1, -1]
    np.testing.assert_array_equal(done.features["Size"], [0, np.nan, 1, 2])
    with pytest.warns(api.WorkbenchWarning, match="by that rule alone"):
        assert api.review_spikes(done, accept_above=7).verdicts.tolist() == [1, 1, 1, -1]
    assert api.review_spikes(done, undecide=[3000]).verdicts.tolist() == [0, 1, 1, 0]
    with pytest.warns(api.WorkbenchWarning, match="no candidate there: 5000 ms"):
        assert api.review_spikes(done, accept=[5000]).onsets[-1] == 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quiet": (0, 1e6)}, "within the recording"),
        ({"quiet": (0, 900), "noise": "fixed"}, "Leave one of them out"),
        ({"baseline": (0, -100)}, "must run forward"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(api.InputError, match=message):
        api.cluster_spikes(*patient(), **options)


def test_spikes_must_lie_in_the_recording():
    recording, spikes = patient()
    with pytest.raises(api.InputError, match="outside the recording"):
        api.mark_spikes(recording, [48_000])
    with pytest.raises(api.InputError, match="belong to another recording"):
        api.fit_spikes(replace(recording, n_samples=3000), spikes)
    with pytest.raises(api.InputError, match="outside this recording"):
        api.fit_spikes(recording, replace(spikes, samples=spikes.samples + recording.n_samples))


@pytest.mark.parametrize("stride", [1, 3])
def test_windows_are_the_filtered_recording_less_its_baseline(stride):
    samples = np.random.default_rng(0).standard_normal((2, 9000)) + 50
    samples[0, 6400:6410] = np.nan
    recording = simulate.recording_of(simulate.plain_raw(samples, ["eeg", "stim"]))
    recording = api.filter_recording(recording, highpass=3, lowpass=40)
    whole, marks = recording.read(), np.array([10, 2000, 2100, 4000, 6200, 8995])
    cuts = Windows(recording, (-0.16, -0.06)).around(marks, 20, 10, stride)
    for mark, cut in zip(marks, cuts, strict=True):
        expected = whole.take(mark + np.arange(-20, 11, stride), axis=1, mode="clip")
        expected[0] -= whole[0].take(mark + np.arange(-80, -29), mode="clip").mean()
        np.testing.assert_allclose(cut, expected, atol=1e-9)


def test_only_accepted_spikes_are_fitted_and_each_at_its_peak():
    recording, true = patient()
    times = list(true.onsets * 1e3 + 10)
    spikes = api.review_spikes(
        api.mark_spikes(recording, times), accept=times[4:], reject=times[:2]
    )
    dipoles = api.fit_spikes(recording, spikes)
    assert abs(np.median(dipoles.time - true.onsets[4:])) < 0.002
    assert np.median(errors(dipoles.position * 1e3, LEFT)) < 5
    fixed = api.fit_spikes(recording, spikes, noise="fixed")
    assert np.median(errors(fixed.position * 1e3, LEFT)) > np.median(
        errors(dipoles.position * 1e3, LEFT)
    )


def test_a_spike_s_dipole_is_mne_s():
    recording, spikes = patient(size=15)
    ours = api.fit_spikes(recording, spikes, noise="fixed", lowpass=None, highpass=None).pick([5])
    sample, info = round(ours.time[0] * 300), simulate.helmet_info(300.0)
    data = recording.read(sample - 48, sample + 1)[:306]
    evoked = mne.EvokedArray(data[:, -1:] - data[:, :31].mean(axis=1, keepdims=True), info)
    theirs = oracle.fit(evoked, 0)
    assert np.linalg.norm(ours.position - theirs.pos) < 2e-4
    assert ours.amplitude == pytest.approx(theirs.amplitude, rel=0.01)


def test_the_rising_phase_is_at_half_height():
    info, times = simulate.helmet_info(1000.0), np.arange(3000) / 1e3
    field = simulate.fields(info, np.array([LEFT.position]), np.array([[0, 2e-7, 0]]))
    wave = np.exp(-0.5 * ((times - 1.5) / 0.017) ** 2)
    recording = simulate.recording_of(mne.io.RawArray(field * wave, info, verbose="error"))
    spikes = api.mark_spikes(recording, [1495], accepted=True)
    plain = {"noise": "fixed", "highpass": None}
    peak, rising = (api.fit_spikes(recording, spikes, each, **plain) for each in ("peak", "rising"))
    half = 0.017 * np.sqrt(2 * np.log(2))
    assert [*peak.time, *rising.time] == pytest.approx([1.5, 1.5 - half], abs=6e-4)
    assert rising.amplitude / peak.amplitude == pytest.approx([0.5], abs=0.02)
    found = api.cluster_spikes(recording, spikes, "rising", min_spikes=1, **plain)
    assert found.dipoles.time == pytest.approx([-half], abs=6e-4)
    assert found.members[0].time == pytest.approx(rising.time)


def test_gaps_and_ends_lose_only_their_own_spikes():
    recording, spikes = patient()
    samples = recording.read()
    samples[:, spikes.samples[3] - 5 : spikes.samples[3]] = np.nan
    samples[:, spikes.samples[6] + 60] = np.nan
    recording = with_samples(recording, samples)
    spikes = api.review_spikes(spikes, add=[0, 47_995], accept=[0, 47_995])
    with pytest.warns(api.WorkbenchWarning) as said:
        dipoles, found = api.fit_spikes(recording, spikes), api.cluster_spikes(recording, spikes)
    assert any("samples are missing" in str(each.message) for each in said)
    assert len(dipoles) == 25 and [each["Spikes"] for each in found.details] == [23]
    assert np.isfinite(found.evokeds[0].data).all()


@pytest.mark.parametrize(
    ("follower", "marked"),
    [
        (MIRROR, [0]),
        (MIRROR._replace(gain=1.3), [20]),
        (MIRROR, [0, 20]),
        (Focus((-0.05, -0.02, 0.06), lag=0.02), [0]),
    ],
)
def test_a_focus_20_ms_behind_is_a_cluster_of_its_own(follower, marked):
    recording, true = patient((LEFT, follower))
    times = (true.onsets[:, None] * 1e3 + marked).ravel().tolist()
    found = api.cluster_spikes(recording, api.mark_spikes(recording, times, accepted=True))
    assert len(found) == 2 and errors(centres(found), LEFT, follower).max() < 5
    assert errors(found.dipoles.position * 1e3, LEFT, follower).max() < 5
    assert [each["Lag (ms)"] for each in found.details] == pytest.approx([0, 20], abs=3)
    assert all(22 <= each["Spikes"] <= 24 for each in found.details)
    assert found.summary["Leader"] == found.finding(0).review.name
    assert not any(each.verdict for each in found.dipoles.reviews)


def test_a_cluster_s_figures_describe_its_members():
    found = api.cluster_spikes(*patient())
    [(dipole, evoked, details, members)] = map(found.finding, range(len(found)))
    assert details["Spikes"] == len(members) == evoked.trials == 24
    assert details["Rate (1/min)"] == 30 and details["Timing"] == "independent"
    scatter = np.sqrt(np.mean(errors(members.position * 1e3, LEFT) ** 2))
    assert details["Spread (mm)"] == pytest.approx(scatter, rel=0.15)
    assert details["Orientation consistency (%)"] > 95
    waveform = dipole.patterns[0] @ evoked.data
    assert evoked.times[waveform.argmax()] == pytest.approx(0, abs=1e-9)
    assert dipole.volume[0] < np.median(members.volume) / 50, "averaging lowers the noise"


def test_one_place_with_two_orientations_gives_two_independent_clusters():
    turned = Focus(LEFT.position, (0, 1, -0.3))
    found = api.cluster_spikes(*patient((LEFT, turned), together=False))
    assert [(each["Spikes"], each["Timing"]) for each in found.details] == [(12, "independent")] * 2
    assert found.summary["Leader"] == "none"


def test_background_that_the_noise_model_lacks_is_no_mirror_focus():
    found = api.cluster_spikes(*patient(count=6, jumps=0), noise="fixed")
    assert sum(each["Spikes"] for each in found.details) == 6
    assert {each["Timing"] for each in found.details} == {"independent"}


def test_a_wide_focus_stays_one_cluster():
    patch = tuple(
        Focus((-0.055, 0.015 + y, 0.05 + z)) for y in (-0.01, 0.01) for z in (-0.01, 0.01)
    )
    assert len(api.cluster_spikes(*patient(patch))) == 1


def test_a_mirror_that_shows_only_in_the_average_is_found_and_flagged():
    with pytest.warns(api.WorkbenchWarning, match="cluster 2 shows only in the average"):
        found = api.cluster_spikes(
            *patient((LEFT, MIRROR._replace(gain=0.25)), count=30, seconds=60, seed=2)
        )
    assert errors(centres(found), LEFT, MIRROR).max() < 5


def test_a_broken_channel_is_left_out_and_a_partial_helmet_is_warned_of():
    recording, spikes = patient()
    samples = recording.read()
    samples[recording.sensors.index("MEG 0242")] *= 50
    with pytest.warns(api.WorkbenchWarning) as said:
        found = api.cluster_spikes(with_samples(recording, samples), spikes, channels=["Left"])
    text = " ".join(str(each.message) for each in said)
    assert "though not marked bad: MEG 0242" in text and "only part of the head" in text
    assert (
        found.summary["Left out as bad"] == "MEG 0242" and "MEG 0242" not in found.dipoles.channels
    )
    assert found.dipoles.head_model and found.dipoles.noise_model.startswith("Quiet spans")


def test_a_channel_that_jumps_at_one_spike_is_left_out_and_named():
    recording, spikes = patient()
    samples, row = recording.read(), recording.sensors.index("MEG 1142")
    samples[row, spikes.samples[5] - 6 :] += 100 * samples[row].std()
    with pytest.warns(api.WorkbenchWarning, match=r"MEG 1142 \(alone at"):
        dipoles = api.fit_spikes(with_samples(recording, samples), spikes)
    assert errors(dipoles.position[[5]] * 1e3, LEFT) < 10 and "MEG 1142" in dipoles.comments[1]


def test_lags_are_antisymmetric_and_need_a_consistent_order():
    random = np.random.default_rng(0)
    first = np.arange(40.0)
    second = first[::2] + random.normal(0.02, 0.003, 20)
    forth, back = lag_between(first, second, 0.06), lag_between(second, first, 0.06)
    assert forth == (-back.delay, 20, True) and forth.delay > 0
    assert not lag_between(
        first, first + np.resize([0.02, 0.02, -0.02, -0.02, 0.02], 40), 0.06
    ).is_consistent
    assert not lag_between(first[:5], first[:5] + 0.02, 0.06).is_consistent
    assert lag_between(first, first + 0.5, 0.06) is None


def test_commands_and_a_reopened_study(tmp_path):
    simulated = simulated_spikes(30, 8, (LEFT, MIRROR), size=8)
    raw = str(simulate.saved(simulated.raw, tmp_path / "simulated_raw.fif"))
    times = [f"{peak * 1e3:.1f}" for peak in simulated.peaks]
    marked, kept, fits, clusters = (str(tmp_path / n) for n in ("a.tsv", "b.tsv", "c.dip", "d.csv"))
    for command in [
        ["mark-spikes", raw, "--times", *times, "-o", marked],
        ["review-spikes", marked, "--accept", *times[1:], "-o", kept],
        ["fit-spikes", raw, "--spikes", kept, "--phase", "rising", "-o", fits],
        ["cluster-spikes", raw, "--spikes", kept, "-o", clusters],
    ]:
        assert main(command) == 0
    assert len(api.read(fits)) == 7 and "leads cluster 2" in (tmp_path / "d.csv").read_text("utf-8")
    with api.Study.create(tmp_path / "s.study") as study:
        recording = study.run(api.read, raw)
        spikes = study.run(api.mark_spikes, recording, list(map(float, times)), True)
        item = study.run(api.cluster_spikes, recording, spikes)
        before = study.result(item)
        study.adjust(spikes, api.review_spikes, reject=[float(times[0])])
    with api.Study.open(tmp_path / "s.study") as study:
        assert study.is_stale(item) and study.result(item).details == before.details
        np.testing.assert_array_equal(study.result(item).evokeds[1].data, before.evokeds[1].data)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_mirror_foci_anywhere(seed):
    random = np.random.default_rng(seed)
    side, y, z = random.choice([-1, 1]), random.uniform(-0.025, 0.03), random.uniform(0.04, 0.08)
    primary = Focus((side * 0.05, y, z), tuple(random.normal(size=3)))
    mirror = Focus(
        (-side * 0.05, y, z), tuple(random.normal(size=3)), 0.02, random.uniform(0.7, 1.3)
    )
    simulated = simulated_spikes(60, 30, (primary, mirror), seed=seed)
    recording = simulated.recording
    spikes = api.find_spikes(recording)
    true = np.abs(spikes.onsets[:, None] - simulated.peaks).min(axis=1) < 0.05
    spikes = api.review_spikes(spikes, accept=list(spikes.onsets[true] * 1e3))
    found = api.cluster_spikes(recording, spikes)
    assert len(found) == 2 and found.summary["Leader"] == found.finding(0).review.name
    apart, lag = errors(centres(found), primary, mirror), found.details[1]["Lag (ms)"]
    print(f"centres off by {apart.round(1)} mm, lag {lag} ms")
    assert apart.max() < 5 and lag == pytest.approx(20, abs=3)


@pytest.mark.slow
def test_many_weak_spikes_of_one_focus_make_one_cluster():
    found = api.cluster_spikes(*patient(count=150, seconds=160, size=3))
    print([each["Spikes"] for each in found.details], errors(centres(found), LEFT))
    assert len(found) == 1 and found.details[0]["Spikes"] >= 135
