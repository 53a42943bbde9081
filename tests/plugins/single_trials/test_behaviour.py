"""Behaviour tables, and responses against them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from tests.support import single_trials as truth
from workbench import api

FOUR = np.zeros((4, len(truth.TIMES)))


def joined(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "log.csv").write_text(text, encoding)
    return api.join_behaviour(truth.trials_of(FOUR), tmp_path / "log.csv", **options)


def compared(responses, hits, levels=None, **options):
    values = truth.bumps(responses, np.full(len(responses), 100.0))
    more = {} if levels is None else {"columns": {"level": levels * 1.0}, "level": "level"}
    trials = truth.trials_of(values, hits=hits * 1.0, **more)
    return api.compare_behaviour(trials, (100, 100), **options)


@pytest.mark.parametrize("rows", [0, 3, 5])
def test_the_wrong_number_of_rows_is_refused(tmp_path, rows):
    with pytest.raises(api.InputError, match=f"has {rows} rows, but there are 4 trials"):
        joined(tmp_path, "hit\n" + "1\n" * rows)


@pytest.mark.parametrize("way", ["recording", "pooled", "averages"])
def test_rejected_trials_keep_their_rows(tmp_path, way):
    amplitudes, latencies, levels, hits = truth.detection_task(10)
    amplitudes[3] = 5000
    codes = np.where(np.arange(10) == 3, 2, 1) if way == "pooled" else 1
    data = truth.recording_of(truth.bumps(amplitudes, latencies), codes=codes)
    data = api.average(data, window=truth.WINDOW) if way == "averages" else data
    with api.collecting_warnings():
        event = ["1", "2"] * (way == "pooled")
        trials = api.virtual_sensor(data, event, window=truth.WINDOW, reject=True)
    result = api.join_behaviour(trials, truth.write_behaviour(tmp_path / "a.csv", levels, hits))
    assert result.columns["trial"].tolist() == result.numbers.tolist() == [1, 2, 3, *range(5, 11)]
    assert result.hits.tolist() == np.delete(hits, 3).tolist()
    with pytest.raises(api.InputError, match="9 rows, but there are 10 trials, counting 1 rej"):
        api.join_behaviour(trials, truth.write_behaviour(tmp_path / "b.csv", levels[:9], hits))


def test_a_spreadsheets_table(tmp_path):
    text = "Run 1;;\n\nContrast ;Seen;Word\n0,5;Yes;=a\n1,5;FALSE;ä\n;1,0;b\n2;n/a;c\n;;\n"
    result = joined(tmp_path, text, "utf-16")
    np.testing.assert_equal(result.hits, [1, 0, 1, np.nan])
    np.testing.assert_equal(result.columns[result.level], [0.5, 1.5, np.nan, 2])
    api.write(result, tmp_path / "a.trials")
    assert api.read(tmp_path / "a.trials").columns["Word"].tolist() == ["=a", "ä", "b", "c"]
    api.write(result, tmp_path / "a.csv")
    assert ",'=a," in (tmp_path / "a.csv").read_text("utf-8")


def test_named_columns_and_chosen_rows(tmp_path):
    text = "block,key,dB\n1,2,9\n2,2,1\n2,1,2\n2,2,3\n2,,4\n"
    result = joined(tmp_path, text, outcome="key", hit=["2"], level="db", where=["block=2"])
    np.testing.assert_equal(result.hits, [1, 0, 1, np.nan])
    assert result.columns[result.level].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("hit\n1\n2\n1\n2", {}, "line 3: is '2' under 'hit' a hit or a miss"),
        ("hit\n1\n2\n1\n2", {"hit": ["3"]}, "No row has '3'"),
        ("hit\n1\n0\n1\n0", {"level": "dB"}, "no column 'dB'"),
        ("hit\n1\n0\n1\n0", {"where": ["hit"]}, "COLUMN=VALUE"),
        ("level\n1\nlow\n1\n2", {}, "line 3: 'low' under 'level' is not a number"),
        ("trial,hit\n2,0\n4,0\n1,1\n3,1", {}, "line 4: trial 1 follows trial 4"),
        ("1,hit\n2,miss\n3,hit\n4,hit\n5,hit", {}, "no row of column titles"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, options, message):
    with pytest.raises(api.WorkbenchError, match=message):
        joined(tmp_path, text, **options)


def test_a_missing_table_and_another_runs(tmp_path):
    with pytest.raises(api.FileError, match="cannot be read"):
        api.join_behaviour(truth.trials_of(FOUR), tmp_path / "none.csv")
    with pytest.warns(api.WorkbenchWarning, match="line 4: the onset is 1.50 s after"):
        joined(tmp_path, "onset,hit\n10,1\n10.5,0\n12,1\n12.5,1")


def test_hit_against_miss_is_scipys():
    hits = np.arange(16) < 7
    responses = np.random.default_rng(0).normal(0.8 * hits)
    result, sides = compared(responses, hits), (responses[hits], responses[~hits])
    assert result.difference[0] == pytest.approx(sides[0].mean() - sides[1].mean())
    assert result.responses[1, :, 0] == pytest.approx([stats.sem(side) for side in sides])
    assert result.area[0] == pytest.approx(stats.mannwhitneyu(*sides).statistic / 63)
    exact = stats.permutation_test(
        sides, lambda a, b, axis: abs(a.mean(axis) - b.mean(axis)), n_resamples=np.inf,
        alternative="greater",
    )  # fmt: skip
    assert result.p[0] == pytest.approx(exact.pvalue, abs=0.015)


def test_the_level_alone_makes_no_difference(note_figure):
    random, levels = np.random.default_rng(0), np.arange(100) % 2
    hits = random.random(100) < 0.2 + 0.6 * levels
    responses = random.normal(3 * levels[:, None], 1, (100, 1000))
    trials = replace(
        truth.trials_of(np.zeros((100, 1)), hits=hits * 1.0, columns={"x": levels * 1.0}),
        values=responses[:, :, None],
        names=tuple(map(str, range(1000))),
    )
    rates = [
        (api.compare_behaviour(replace(trials, level=level), permutations=999).p <= 0.05).mean()
        for level in ("x", "")
    ]
    note_figure("false positives", rates)
    assert 0.03 < rates[0] < 0.07 and rates[1] > 0.9


LEVELS = np.repeat(np.arange(1.0, 9), 250)


@pytest.mark.parametrize(
    ("shape", "chance", "options", "width"),
    [
        ("sigmoid", stats.logistic.cdf(LEVELS, 4, 0.8), {}, 0.8),
        ("sigmoid", stats.logistic.sf(LEVELS, 4, 0.8), {}, -0.8),
        ("sigmoid", 0.5 + 0.5 * stats.logistic.cdf(LEVELS, 4, 0.8), {"guess": 50}, 0.8),
        ("sigmoid", stats.logistic.cdf(np.log(LEVELS / 4), 0, 0.2), {"logarithmic": True}, 0.2),
        ("peak", 0.8 * np.exp(-(((LEVELS - 4) / 1.5) ** 2) / 2), {}, 1.5),
    ],
)
def test_psychometric_curves(shape, chance, options, width, note_figure):
    random = np.random.default_rng(0)
    hits = random.random(len(LEVELS)) < chance
    result = compared(random.normal(20 * chance, 5), hits, LEVELS, permutations=99, **options)
    note_figure("errors", [result.curve.centre / 4 - 1, result.curve.width / width - 1])
    assert result.curve.shape == shape
    assert result.curve.centre == pytest.approx(4, rel=0.1)
    assert result.curve.width == pytest.approx(width, rel=0.25)
    wanted = stats.pearsonr(result.level_responses[0, 0], result.rates[0]).statistic
    assert result.correlation[0] == pytest.approx(wanted) and wanted > 0.95
    limits = stats.binomtest(int(hits[LEVELS == 3].sum()), 250).proportion_ci(method="wilson")
    assert result.rates[1:, 2] == pytest.approx(limits)


def test_a_staircase_is_pooled_for_display_alone():
    random = np.random.default_rng(0)
    levels = random.uniform(0, 8, 400)
    hits = random.random(400) < 0.95 * stats.logistic.cdf(levels, 4, 0.6)
    with pytest.warns(api.WorkbenchWarning, match="pooled into 8"):
        result = compared(levels, hits, levels, permutations=99)
    assert result.level_counts.tolist() == [50] * 8
    best = optimize.differential_evolution(
        lambda p: -stats.bernoulli.logpmf(hits, p[2] * stats.logistic.cdf(levels, *p[:2])).sum(),
        [(1, 7), (0.2, 3), (0.9, 1)], rng=0, tol=1e-4,
    )  # fmt: skip
    curve = result.curve
    assert [curve.centre, curve.width, curve.ceiling] == pytest.approx(best.x, rel=0.01)


def test_hits_alone_are_not_tested():
    with pytest.warns(api.WorkbenchWarning, match="not tested"):
        result = compared(np.arange(1.0, 7), np.ones(6), np.arange(6) % 3)
    assert result.curve is None and np.isnan(result.p[0]) and result.counts.tolist() == [6, 0]
