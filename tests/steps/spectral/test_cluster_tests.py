import mne
import numpy as np
import pytest
import scipy

from tests.support import imaging, simulate
from workbench import api
from workbench.core.data import ArraySource
from workbench.core.statistics.clusters import neighbours_of, permutation_test

ONSETS = 200 + 300 * np.arange(40)
TIMES = np.arange(200) / 500


def two_conditions(response, codes=(1, 2), seed=0):
    """40 trials, of which those of code 1 get `response(random)` (200,) at `simulate.SOURCE`."""
    random, codes = np.random.default_rng(seed), np.resize(codes, 40)
    field = simulate.fields(imaging.helmet()[0], simulate.SOURCE[None], simulate.MOMENT[None])
    samples = np.vstack([imaging.noise(12_500, seed), np.zeros(12_500)])
    for onset, code in zip(ONSETS, random.permutation(codes), strict=True):
        samples[306, onset : onset + 5] = code
        samples[:306, onset : onset + 200] += field * response(random) * (code == 1)
    raw = mne.io.RawArray(samples, simulate.helmet_info(STI101="stim"), verbose="error")
    return simulate.recording_of(raw)


def bump(latency, width):
    return np.exp(-(((TIMES - latency) / width) ** 2) / 2)


@pytest.fixture(scope="module")
def evoked():
    return two_conditions(lambda random: 0.3 * bump(0.1, 0.015))


def test_t_clusters_and_p_equal_scipys_and_mnes(note_figure):
    values = np.random.default_rng(0).standard_normal((35, 6, 5, 30))
    values = scipy.ndimage.gaussian_filter(values, (0, 1, 1, 2))
    values[:15, :2, :3, 5:12] += 0.1
    chain = np.abs(np.subtract.outer(range(6), range(6))) == 1
    ours = permutation_test(values.astype(np.float32), 15, chain, 0.05, 5000, 0)
    np.testing.assert_allclose(
        ours.t, scipy.stats.ttest_ind(values[:15], values[15:])[0], atol=1e-4
    )
    # mne's null holds the largest signed sum. On the size of t, it is two-sided as ours is.
    t, masks, p, _ = mne.stats.permutation_cluster_test(
        [values[:15], values[15:]],
        ours.threshold,
        2000,
        tail=1,
        stat_fun=lambda *sets: np.abs(mne.stats.ttest_ind_no_p(*sets)),
        out_type="mask",
        rng=0,
        verbose="error",
    )
    order = np.argsort([-abs(t[mask].sum()) for mask in masks])
    assert len(order) == len(ours.masses) > 3
    for number, theirs in enumerate(order):
        np.testing.assert_array_equal(ours.labels == number + 1, masks[theirs])
        assert abs(ours.masses[number]) == pytest.approx(t[masks[theirs]].sum(), rel=1e-4)
    note_figure("p", np.abs(ours.p_values - p[order]).max())
    np.testing.assert_allclose(ours.p_values, p[order], atol=0.04)


def test_a_response_is_found_in_its_place_and_time(evoked):
    test = api.cluster_test(evoked, window=(-100, 300), permutations=199)
    assert (test.conditions, test.trials, len(test.names)) == (("1", "2"), (20, 20), 204)
    found = test.leading(0)
    assert found and found[0].p == 1 / 200
    for cluster in found:
        assert 0.04 < cluster.times[0] < 0.1 < cluster.times[1] < 0.16
        assert test.names[cluster.peak[0]] in evoked.sensors.regions["Left"]
    averages = api.average(evoked, window=(-100, 300))
    np.testing.assert_allclose(
        test.means[0, :, 0], averages.conditions[0].data[test.rows], atol=1e-17
    )
    turned = api.cluster_test(averages, condition="2", window=(-100, 300), permutations=199)
    np.testing.assert_allclose(turned.t, -test.t, atol=1e-3)


def test_the_seed_decides_the_shuffles(evoked):
    options = {"window": (-100, 50), "channels": ["mag"], "permutations": 99}
    first, again, other = (
        api.cluster_test(evoked, random_seed=k, **options).p_values for k in (1, 1, 2)
    )
    assert (first == again).all() and (first != other).any()


def test_a_burst_of_random_phase_shows_in_power_alone():
    recording = two_conditions(
        lambda random: 0.3 * bump(0.2, 0.05) * np.cos(2 * np.pi * (30 * TIMES + random.random()))
    )
    options = {"window": (-100, 450), "permutations": 199}
    test = api.tfr_cluster_test(recording, frequencies=(15, 50, 5), **options)
    (cluster,) = test.leading(0)
    place, row, sample = cluster.peak
    assert cluster.mass > 0 and abs(test.frequencies[row] - 30) <= 5
    assert abs(test.times[sample] - 0.2) < 0.08 and len(test.names) == 102
    assert test.names[place].split(" + ")[0] in recording.sensors.regions["Left"]
    waveforms = api.cluster_test(recording, **options)
    assert not waveforms.significant[..., np.abs(waveforms.times - 0.2) < 0.15].any()


def test_neighbours_are_near_however_few_are_chosen():
    sensors = imaging.helmet()[1]
    rows = sensors.of_kind("mag")
    counts = neighbours_of(sensors, rows).sum(axis=1)
    assert counts.min() >= 2 and counts.max() <= 9
    assert not neighbours_of(sensors, rows[[0, 50]]).any()


def null_rate(step, count, **options):
    """Of skewed, smooth noise, in 12 and 24 trials."""
    random, hits = np.random.default_rng(5), 0
    trigger = np.zeros(3800)
    trigger[100 * np.arange(1, 37)] = np.resize([1, 2, 2], 36)
    raw = mne.io.RawArray(np.zeros((307, 1)), simulate.helmet_info(STI101="stim"), verbose="error")
    sensors = simulate.recording_of(raw.pick([*range(12), 306])).sensors
    for seed in range(count):
        noise = scipy.ndimage.gaussian_filter(random.exponential(1e-12, (12, 3800)), (1, 2))
        source = ArraySource(np.vstack([noise, trigger]))
        recording = api.Recording(sensors, 500.0, 3800, source)
        test = step(
            recording, window=(-40, 140), permutations=99, random_seed=seed, reject=False, **options
        )
        hits += bool(test.significant.any())
    return hits


@pytest.mark.slow
@pytest.mark.parametrize("count", [150, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("step", "options"),
    [(api.cluster_test, {}), (api.tfr_cluster_test, {"frequencies": (30, 50, 20), "cycles": 3})],
    ids=["waveforms", "power"],
)
def test_false_positives_come_at_the_nominal_rate(step, options, count, note_figure):
    note_figure("hits", hits := null_rate(step, count, **options))
    assert scipy.stats.binomtest(hits, count, 0.05).pvalue > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event": ["1"], "versus": ["1,2"]}, "share 20 trials"),
        ({"event": ["1,2"]}, "the other in versus"),
        ({"permutations": 50, "alpha": 0.01}, "Use 100 or more"),
        ({"frequencies": (100, 300, 50)}, "Nyquist"),
        ({"window": (0, 200)}, "longer than the trial"),
        ({"frequencies": (6, 200, 0.2), "decimate": 1}, "GB. Choose fewer"),
    ],
)
def test_refusals(evoked, options, message):
    with api.collecting_warnings(), pytest.raises(api.InputError, match=message):
        api.tfr_cluster_test(evoked, **{"window": (-300, 900)} | options)


def test_too_few_trials():
    with pytest.raises(api.InputError, match="2 has 3 trials, and a test needs 4"):
        api.cluster_test(two_conditions(lambda random: 0, [1] * 37 + [2] * 3))
