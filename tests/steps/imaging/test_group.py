"""Grand averages and the test over subjects, against mne."""

from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
import scipy

from tests.support import estimates, simulate
from workbench import api
from workbench.core.feedback import collecting_warnings
from workbench.core.imaging.estimates.group_clusters import sign_flip_test


@cache
def every_vertex():
    """The template's cortex, and its neighbours as mne derives them from the triangles."""
    sources = estimates.cortex(None)
    sides = [
        mne.spatial_tris_adjacency(e.white.triangles, verbose="error")
        for e in sources.anatomy.cortex
    ]
    return sources, scipy.sparse.block_diag(sides)


def subjects(sources, count, strength, samples=5, seed=0):
    """Noise (subjects, sources, samples), with one patch raised in all but the first sample."""
    values = np.random.default_rng(seed).standard_normal((count, len(sources), samples))
    patch = estimates.blob(sources, estimates.nearest(sources, [-50, -20, 10]), 0.02)
    values[:, :, 1:] += strength * patch[:, None]
    return values


def as_estimates(sources, values, **fields):
    return [estimates.estimate_of(sources, each, **fields) for each in values]


def test_t_clusters_and_exact_p_are_those_of_mne(note_figure):
    sources, adjacency = every_vertex()
    values = subjects(sources, 7, 1.2, samples=3)
    other = np.random.default_rng(1).standard_normal(values.shape)
    test = api.source_cluster_test(
        as_estimates(sources, values + other), as_estimates(sources, other), forming_p=0.02
    )
    t, clusters, _, chance = mne.stats.spatio_temporal_cluster_1samp_test(
        values.transpose(0, 2, 1),
        scipy.stats.t.isf(0.01, 6),
        1000,  # More than there are, so mne tries all; its "all" leaves one out.
        adjacency=adjacency,
        verbose="error",
    )
    found = test.activity
    note_figure("t_error", np.abs(found.t / t.T - 1)[np.abs(t.T) > 1].max())
    np.testing.assert_allclose(found.t, t.T, rtol=1e-3, atol=1e-5)
    assert len(clusters) == len(found.masses) > 100 and len(chance) == 64
    for times, places in clusters:
        [number] = set(found.labels[places, times])
        mass = t[times, places].sum()
        assert found.masses[number - 1] == pytest.approx(mass, rel=1e-3)
        assert found.p_values[number - 1] == np.mean(np.abs(chance) >= abs(mass) * (1 - 1e-9))
    assert found.p_values[0] == 1 / 64


@pytest.mark.parametrize(
    ("count", "runs"), [(8, 400), pytest.param(14, 4000, marks=pytest.mark.slow)]
)
def test_false_positives_in_smooth_noise(count, runs, note_figure):
    random, pairs = np.random.default_rng(count), np.column_stack([np.arange(29), np.arange(1, 30)])
    positives = 0
    for seed in range(runs):
        noise = scipy.ndimage.gaussian_filter(random.standard_normal((count, 30, 12)), (0, 1, 1))
        noise *= random.uniform(0.5, 2, (count, 1, 1))
        found = sign_flip_test(noise.astype(np.float32), pairs, 0.05, 199, seed)
        positives += found.p_values.min(initial=1) <= 0.05
    note_figure("false_positives", positives / runs)
    low, high = scipy.stats.binom.interval(0.99, runs, 0.05)
    assert low <= positives <= high


def test_the_effect_is_found_where_and_when_it_is():
    sources = estimates.cortex(0.015)
    given = as_estimates(sources, subjects(sources, 12, 3), condition="tone")
    test = api.source_cluster_test(given, span=(-10, -4), permutations=199)
    table = api.cluster_table(test)
    first = dict(zip(table.titles, table.rows[0], strict=True))
    assert (first["p"], first["significant"], first["to_ms"]) == (0.005, "yes", -4)
    peak = [first[f"peak_mri_{axis}_mm"] for axis in "xyz"]
    assert np.linalg.norm(np.subtract(peak, [-50, -20, 10])) < 20
    significant = np.flatnonzero(test.activity.p_values <= 0.05) + 1
    assert np.array_equal(test.read() != 0, np.isin(test.activity.labels, significant))
    assert test.title == "t of MNE, tone" and "p = 0.005" in test.notes[2]
    whole = api.source_cluster_test(given, span=(-8, -4), permutations=199, masked=False)
    np.testing.assert_allclose(whole.read(), test.activity.t[:, 1:], atol=1e-5)
    assert whole.start == pytest.approx(-0.008)


def test_maps_on_a_lattice_with_too_few_subjects():
    sources = estimates.lattice()
    maps = [each.map_at(-0.008) for each in as_estimates(sources, subjects(sources, 4, 9))]
    with collecting_warnings() as warnings:
        test = api.source_cluster_test(maps)
    assert "cannot fall below 0.125" in warnings[0] and not test.read().any()
    assert api.cluster_table(test).column("p")[0] == 0.125


def test_designs_that_make_no_sense():
    sources = estimates.lattice()
    values = subjects(sources, 4, 0)
    signed, sizes = as_estimates(sources, values), as_estimates(sources, np.abs(values))
    values[2, 0, 0] = np.nan
    for arguments, message in [
        ((signed[:2],), "needs 3 subjects"),
        ((signed, signed[:3]), "paired"),
        ((sizes,), "above zero even in noise"),
        ((signed, sizes), "have a sign"),
        (([replace(e, signed=True) for e in as_estimates(sources, values)],), "Subject 3 has"),
        (([*signed[:3], replace(signed[3], sfreq=600.0)],), "sampling rates"),
    ]:
        with pytest.raises(api.InputError, match=message):
            api.source_cluster_test(*arguments)


def test_grand_average_is_that_of_mne_without_the_bad_channels(tmp_path):
    random, theirs = np.random.default_rng(0), []
    for number, trials in enumerate((10, 40, 20)):
        info = simulate.helmet_info()
        info["subject_info"] = {"last_name": "Simulated"}
        data = random.standard_normal((306, 20)) * 1e-12
        theirs.append(mne.EvokedArray(data, info, -0.01, "tone", trials, verbose="error"))
        theirs[-1].info["bads"] = ["MEG 0111", "MEG 0113"][: 1 + (number == 1)]
    files = [simulate.saved(each, tmp_path / f"{n}-ave.fif") for n, each in enumerate(theirs)]
    api.write(api.grand_average(files), tmp_path / "grand-ave.fif")
    [ours] = mne.read_evokeds(tmp_path / "grand-ave.fif", kind="average", verbose="error")[:1]
    assert ours.info["bads"] == ["MEG 0111"] and not ours.info["subject_info"]
    expected = mne.grand_average(theirs, interpolate_bads=False)
    np.testing.assert_allclose(ours.get_data(expected.ch_names), expected.data, atol=1e-18)
    np.testing.assert_allclose(
        ours.data[0], (theirs[0].data[0] + theirs[2].data[0]) / 2, atol=1e-18
    )
    mean = api.grand_average(files).condition()
    error = scipy.stats.sem([each.data[3:] for each in theirs])
    np.testing.assert_allclose(mean.standard_error[3:], error, atol=1e-18)
    assert mean.trials == pytest.approx(9 / (1 / 10 + 1 / 40 + 1 / 20))
    short = simulate.saved(theirs[0].crop(0), tmp_path / "short-ave.fif")
    with pytest.raises(api.InputError, match="subject 2 has another window"):
        api.grand_average([files[0], short])


def test_a_grand_average_aligns_the_heads(tmp_path):
    files, fields = [], []
    for number, shift in enumerate((-0.012, 0.0, 0.012)):
        info = simulate.helmet_info()
        info["dev_head_t"]["trans"][1, 3] += shift
        fields.append(simulate.fields(info, simulate.SOURCE[None], simulate.MOMENT[None]))
        evoked = mne.EvokedArray(fields[-1] * np.ones(3), info, verbose="error")
        files.append(simulate.saved(evoked, tmp_path / f"{number}-ave.fif"))
    with collecting_warnings():
        ours, old = (api.grand_average(files, align=each).condition() for each in (True, False))
    # Each is compared with the field at the head position that it states.
    assert np.linalg.norm(ours.data[:, :1] - fields[1]) < 0.03 * np.linalg.norm(fields[1])
    assert np.linalg.norm(old.data[:, :1] - fields[0]) > 0.2 * np.linalg.norm(fields[0])
    assert ours.sensors.device_to_head.matrix[1, 3] == pytest.approx(0.004)
