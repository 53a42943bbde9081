"""The results' facts, tables and parts of a report."""

from functools import partial
from typing import Any

import numpy as np

from workbench import api
from workbench.api import Array

from .measures import peaks, powers, search_span, squared, titled
from .records import BehaviourComparison, Psychometric, SingleTrials

_MOST_FIGURES = 4


def axis_title(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def curve_text(curve: Psychometric | None) -> str:
    if curve is None:
        return "No curve fitted"
    if curve.shape == "peak":
        return f"Peak of {curve.ceiling:.0%} at {curve.centre:.3g}"
    return f"{'Rising' if curve.width > 0 else 'Falling'}, midpoint at {curve.centre:.3g}"


def _rows(names: Any, *columns: Array) -> tuple[tuple[Any, ...], ...]:
    return tuple(zip(names, *(each.tolist() for each in columns), strict=True))


def outcome_table(result: BehaviourComparison) -> api.Table:
    sizes = (titled(name, result.unit) for name in ("hit", "miss", "difference"))
    tests = result.difference, result.p, result.area, result.correlation
    rows = _rows(result.names, *result.spans.T * 1e3, *result.responses[0], *tests)
    return api.Table(("signal", "from_ms", "to_ms", *sizes, "p", "roc_area", "correlation"), rows)


def level_table(result: BehaviourComparison) -> api.Table:
    fitted = result.curve.at(result.levels) if result.curve else result.levels * np.nan
    shared = result.levels, result.level_counts, result.rates[0] * 100, fitted * 100
    rows = tuple(
        row
        for k, name in enumerate(result.names)
        for row in _rows([name] * len(result.levels), *shared, *result.level_responses[:, k])
    )
    sizes = (titled(name, result.unit) for name in ("response", "error"))
    return api.Table(("signal", "level", "trials", "hits_percent", "fitted_percent", *sizes), rows)


def _signal_table(trials: SingleTrials) -> api.Table:
    rows = []
    for signal, name in enumerate(trials.names):
        span = search_span(trials, signal)
        found, snr = peaks(trials, signal, span), powers(trials.values[:, signal], trials.sfreq).snr
        low, middle, high = np.percentile(found.latency, [25, 50, 75]).tolist()
        best = float(np.fmax.reduce(snr[span]))
        rows.append((name, best, middle, high - low, float(np.median(found.amplitude))))
    amplitude = titled("median_amplitude", trials.unit)
    titles = "signal", "peak_snr", "median_latency_ms", "latency_iqr_ms", amplitude
    return api.Table(titles, tuple(rows))


@api.facts(SingleTrials)
def trial_facts(trials: SingleTrials) -> dict[str, Any]:
    known: dict[str, Any] = {
        "title": trials.title,
        "signals": list(trials.names),
        "unit": trials.unit,
        "trials": len(trials),
        "rejected": trials.presented - len(trials),
        "window_ms": (trials.times[[0, -1]] * 1e3).round(3).tolist(),
    }
    if trials.hits is not None:
        known |= {"hits": int((trials.hits == 1).sum()), "misses": int((trials.hits == 0).sum())}
    others = {"level": trials.level, "columns": list(trials.columns), "notes": list(trials.notes)}
    return known | {name: value for name, value in others.items() if value}


@api.facts(BehaviourComparison)
def comparison_facts(result: BehaviourComparison) -> dict[str, Any]:
    hits, misses = result.counts.tolist()
    known = {"title": result.title, "hits": hits, "misses": misses, "levels": len(result.levels)}
    known["psychometric_curve"] = curve_text(result.curve)
    for name, values in [
        (titled("hit_less_miss", result.unit), result.difference),
        ("p", result.p),
        ("correlation_with_hits", result.correlation),
    ]:
        pairs = zip(result.names, values.tolist(), strict=True)
        if found := {signal: value for signal, value in pairs if np.isfinite(value)}:
            known[name] = found
    return known


def _plain(text: str) -> str:
    """matplotlib would read what is between dollar signs as a formula."""
    return text.replace("$", r"\$")


def _draw_trials(trials: SingleTrials, signal: int, figure: Any) -> None:
    figure.set_figheight(3.2)
    figure.set_layout_engine("constrained")
    axes = figure.subplot_mosaic([["image", "power"], ["image", "snr"]])
    values, times = trials.values[:, signal], trials.times * 1e3
    latency = peaks(trials, signal, search_span(trials, signal)).latency
    order, limit = np.argsort(latency), float(np.percentile(np.abs(values), 99)) or 1.0
    extent = times[0], times[-1], len(trials) + 0.5, 0.5
    image = axes["image"].imshow(
        values[order], "RdBu_r", aspect="auto", vmin=-limit, vmax=limit, extent=extent
    )
    axes["image"].plot(latency[order], np.arange(len(trials)) + 1, "k.", markersize=1.5)
    axes["image"].set(xlabel="Time (ms)", ylabel="Trials by latency")
    figure.colorbar(image, label=_plain(trials.unit))
    found = powers(values, trials.sfreq)
    axes["power"].plot(times, found.signal, label="Signal")
    axes["power"].plot(times, found.noise, label="Noise")
    axes["power"].set(ylabel=axis_title("Power", squared(trials.unit)))
    axes["power"].legend(frameon=False)
    axes["snr"].plot(times, found.snr, "k")
    axes["snr"].set(xlabel="Time (ms)", ylabel="SNR")
    figure.suptitle(_plain(trials.names[signal]))


def _draw_comparison(result: BehaviourComparison, signal: int, figure: Any) -> None:
    figure.set_figheight(2.6)
    figure.set_layout_engine("constrained")
    has_outcomes, has_levels = bool(result.counts.any()), len(result.levels) > 0
    count = max(has_outcomes + has_levels + (has_outcomes and has_levels), 1)
    panes, times = iter(figure.subplots(1, count, squeeze=False)[0]), result.times * 1e3
    level = {"xlabel": _plain(result.level), "xscale": "log" if result.logarithmic else "linear"}
    if has_outcomes:
        axes = next(panes)
        for side, name in enumerate(("Hits", "Misses")):
            mean, error = result.waveforms[:, side, signal]
            axes.plot(times, mean, label=name, linewidth=1)
            axes.fill_between(times, mean - error, mean + error, alpha=0.25, linewidth=0)
        axes.axvspan(*result.spans[signal] * 1e3, color="0.9", zorder=0)
        axes.set(xlabel="Time (ms)", ylabel=axis_title("Mean", result.unit))
        axes.legend(frameon=False, fontsize="small", handlelength=1)
    if has_levels:
        axes = next(panes)
        axes.errorbar(result.levels, *result.level_responses[:, signal], fmt="ko-", markersize=4)
        axes.set(ylabel=axis_title("Response", result.unit), **level)
    if has_outcomes and has_levels:
        axes, rates, (x, fitted) = next(panes), result.rates * 100, result.curve_points()
        axes.errorbar(result.levels, rates[0], np.abs(rates[1:] - rates[0]), fmt="ko", markersize=4)
        axes.plot(x, fitted * 100)
        axes.set(ylabel="Hits (%)", ylim=(-3, 103), **level)
    figure.suptitle(_plain(result.names[signal]))


def _drawn(names: tuple[str, ...]) -> tuple[range, tuple[str, ...]]:
    """The signals that get a figure, and a sentence if that is not all of them."""
    note = f"The figures show the first {_MOST_FIGURES} of {len(names)} signals."
    return range(min(len(names), _MOST_FIGURES)), (note,) * (len(names) > _MOST_FIGURES)


@api.report_section(SingleTrials)
def trials_section(trials: SingleTrials) -> api.Section:
    signals, note = _drawn(trials.names)
    text = (
        f"{len(trials)} of {trials.presented} trials were used. Powers are over 20 ms windows. "
        "Latencies are those of each trial's peak around the average's main peak."
    )
    figures = tuple(partial(_draw_trials, trials, signal) for signal in signals)
    return api.Section(
        trials.title, (text, *trials.notes, *note), (_signal_table(trials),), figures
    )


@api.report_section(BehaviourComparison)
def comparison_section(result: BehaviourComparison) -> api.Section:
    signals, note = _drawn(result.names)
    text = (
        f"{result.counts[0]} hits and {result.counts[1]} misses. The difference, its p-value and "
        "the ROC area compare them at equal levels; p is not corrected for the number of signals. "
        "Responses are shown with standard errors, and hit rates with 95% limits."
    )
    tables = tuple(table for table in (outcome_table(result), level_table(result)) if table.rows)
    figures = tuple(partial(_draw_comparison, result, signal) for signal in signals)
    curve = f"Psychometric curve: {curve_text(result.curve).lower()}."
    return api.Section(result.title, (text, curve, *note), tables, figures)
