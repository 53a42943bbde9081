"""Hit against miss, and the response against the stimulus level."""

from typing import Annotated, Literal

import numpy as np

from workbench import api
from workbench.api import Array

from .measures import ResponseSpan, main_peak
from .psychometric import fit_curve, hit_rate
from .records import BehaviourComparison, SingleTrials

_MOST_LEVELS, _LEVEL_GROUPS = 16, 8
_PERMUTATIONS_AT_ONCE = 250


def _mean_and_error(values: Array) -> Array:
    """(2, ...) over the first axis; NaN where there are too few trials."""
    result = np.full((2, *values.shape[1:]), np.nan)
    if len(values):
        result[0] = values.mean(axis=0, dtype=float)
    if len(values) > 1:
        result[1] = values.std(axis=0, ddof=1, dtype=float) / np.sqrt(len(values))
    return result


def _grouped(levels: Array) -> list[Array]:
    """The trials at each level, rising. A staircase's many levels are pooled in equal groups."""
    known = levels[np.isfinite(levels)]
    edges = np.unique(known)
    if len(edges) > _MOST_LEVELS:
        shares = np.arange(1, _LEVEL_GROUPS + 1) / _LEVEL_GROUPS
        edges = np.unique(np.quantile(known, shares, method="lower"))
        api.warn(
            f"The levels were pooled into {len(edges)} groups. Within these, hits may still have "
            "had other levels than misses."
        )
    places = np.searchsorted(edges, levels)
    return [np.flatnonzero(places == place) for place in range(len(edges))]


def _hit_against_miss(
    responses: Array, hits: Array, groups: list[Array], permutations: int, random_seed: int
) -> Array:
    """The difference, its p-value and the area under the ROC curve, (3, signals).

    Strong stimuli give both more hits and larger responses, so trials are compared, and outcomes
    shuffled, only within a level. The difference is then the regression on the outcome with a mean
    for each level.
    """
    from scipy.stats import rankdata

    groups = [rows[np.isfinite(hits[rows])] for rows in groups]
    groups = [rows for rows in groups if 0 < hits[rows].sum() < len(rows)]
    if not groups:
        return np.full((3, responses.shape[1]), np.nan)
    centred = [hits[rows] - hits[rows].mean() for rows in groups]
    outcomes = np.concatenate(centred)
    values = np.vstack([responses[rows] - responses[rows].mean(axis=0) for rows in groups])
    seen, random, beyond = outcomes @ values, np.random.default_rng(random_seed), 0
    for done in range(0, permutations, _PERMUTATIONS_AT_ONCE):
        api.progress(done / permutations)
        count = min(_PERMUTATIONS_AT_ONCE, permutations - done)
        shuffled = np.hstack([random.permuted(np.tile(c, (count, 1)), axis=1) for c in centred])
        beyond += (np.abs(shuffled @ values) >= np.abs(seen) * (1 - 1e-9)).sum(axis=0)
    ranks = np.vstack([rankdata(responses[rows], axis=0) for rows in groups])
    pairs = sum(hits[rows].sum() * (1 - hits[rows]).sum() for rows in groups)
    p = (beyond + 1) / (permutations + 1)
    return np.array([seen / (outcomes @ outcomes), p, 0.5 + outcomes @ ranks / pairs])


def _correlation(responses: Array, rates: Array) -> Array:
    """Pearson's, over the levels, of `responses` (signals, levels) with `rates` (levels,)."""
    known = np.isfinite(rates)
    if known.sum() < 3:
        return np.full(len(responses), np.nan)
    x, y = (each - each.mean(-1, keepdims=True) for each in (responses[:, known], rates[known]))
    lengths = np.linalg.norm(x, axis=1) * np.linalg.norm(y)
    return x @ y / np.where(lengths > 0, lengths, np.nan)


@api.step("Compare trials with behaviour", menu="Plugins", label=lambda result: result.title)
def compare_behaviour(
    trials: SingleTrials,
    span: ResponseSpan = None,
    curve: Annotated[
        Literal["auto", "sigmoid", "peak"],
        api.Param(
            "The psychometric curve's shape. Stochastic resonance gives a peak.",
            titles={"peak": "Peaked"},
        ),
    ] = "auto",
    guess: Annotated[
        float,
        api.Param(
            "The hits that guessing gives.", "%", minimum=0, maximum=80, label="Chance level"
        ),
    ] = 0,
    logarithmic: Annotated[
        bool, api.Param("Take the levels on a logarithmic scale.", label="Logarithmic levels")
    ] = False,
    permutations: Annotated[
        int,
        api.Param(
            "How often the trials are shuffled for the p-value.",
            minimum=99,
            maximum=1_000_000,
            advanced=True,
        ),
    ] = 9999,
    random_seed: Annotated[
        int, api.Param("The seed of the permutations.", minimum=0, advanced=True)
    ] = 0,
) -> BehaviourComparison:
    """Compare hits with misses, and the response at each level with the psychometric curve.

    A trial's response is its mean over the span. Returns the mean responses of hits, of misses and
    at each level, with the test of their difference.
    """
    if trials.hits is None and not trials.level:
        raise api.InputError(
            "The trials have no outcomes or levels. Join a behaviour table, naming those columns."
        )
    signals, unknown = range(len(trials.names)), np.full(len(trials), np.nan)
    hits = unknown if trials.hits is None else trials.hits
    levels = trials.columns[trials.level] if trials.level else unknown
    if logarithmic and (levels <= 0).any():
        raise api.InputError(f"The level {np.nanmin(levels):g} has no logarithm. Turn that off.")
    given = trials.samples_in(span) if span else None
    spans = [given or main_peak(trials, signal, 0.5) for signal in signals]
    responses = np.array([trials.values[:, k, spans[k]].mean(1, dtype=float) for k in signals]).T
    groups, sides = _grouped(levels), [hits == 1, hits == 0]
    strata = groups or [np.arange(len(trials))]
    difference, p, area = _hit_against_miss(responses, hits, strata, permutations, random_seed)
    if trials.hits is not None and np.isnan(p).all():
        api.note("There are no hits and misses at one level, so the two were not tested.")
    rates = np.array([hit_rate(hits[rows]) for rows in groups]).reshape(-1, 3).T
    by_level = np.empty((2, len(signals), len(groups)))
    for place, rows in enumerate(groups):
        by_level[:, :, place] = _mean_and_error(responses[rows])
    known, fitted = np.isfinite(levels) & np.isfinite(hits), None
    if len(np.unique(levels[known])) >= 3 and np.ptp(hits[known]):
        fitted = fit_curve(levels[known], hits[known], curve, guess / 100, logarithmic)
    return BehaviourComparison(
        f"Behaviour and {trials.title.removesuffix(', with behaviour')}",
        trials.names,
        trials.unit,
        trials.times,
        np.array([trials.times[each][[0, -1]] for each in spans]),
        np.sum(sides, axis=1),
        np.stack([_mean_and_error(trials.values[side]) for side in sides], axis=1),
        np.stack([_mean_and_error(responses[side]) for side in sides], axis=1),
        difference,
        p,
        area,
        trials.level,
        np.array([np.median(levels[rows]) for rows in groups]),
        np.array([len(rows) for rows in groups], int),
        rates,
        by_level,
        _correlation(by_level[0], rates[0]),
        fitted,
        logarithmic,
    )
