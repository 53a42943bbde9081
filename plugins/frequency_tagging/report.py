"""The results as facts and as sections of a report."""

from functools import partial
from typing import Any

import numpy as np

from workbench import api

from .model import hertz
from .results import TagAmplitudes, TagBalance, unit_of


def _best(tags: TagAmplitudes) -> api.Table:
    rows = []
    for tag, frequency in enumerate(tags.frequencies.tolist()):
        place = tags.best(tag)
        unit, factor = unit_of(tags.sensors, tags.rows[place])
        size, snr = float(tags.amplitude[tag, place] * factor), float(tags.snr[tag, place])
        rows.append((frequency, tags.names[place], round(size, 2), unit, round(snr, 2)))
    return api.Table(("frequency_hz", "channel", "amplitude", "unit", "snr"), tuple(rows))


@api.facts(TagAmplitudes)
def amplitude_facts(tags: TagAmplitudes) -> dict[str, Any]:
    return {
        "kind": "tag amplitudes",
        "channels": len(tags.rows),
        "windows": int(tags.used.sum()),
        "windows_left_out": int((~tags.used).sum()),
        "length_ms": round(tags.length * 1e3, 1),
        "nuisance": list(tags.nuisance),
        **{
            hertz(frequency): f"{size:g} {unit} on {name}, SNR {snr:g}"
            for frequency, name, size, unit, snr in _best(tags).rows
        },
    }


@api.facts(TagBalance)
def balance_facts(result: TagBalance) -> dict[str, Any]:
    return {
        "kind": "tag balance",
        "frequencies": result.frequencies.tolist(),
        "length_ms": round(result.length * 1e3, 1),
        **{
            f"to {name}": f"{before:+.3f} to {after:+.3f} over {count} switches, p = {p:.2g}"
            if count > 1
            else "too few switches"
            for name, count, before, after, _, _, p in result.table().rows
        },
    }


def _draw_amplitudes(tags: TagAmplitudes, figure: Any) -> None:
    count = len(tags.frequencies)
    figure.set_figheight(0.5 + 1.5 * count)
    for tag, (size, phase) in enumerate(figure.subplots(count, 2, sharex=True, squeeze=False)):
        place = tags.best(tag)
        unit, factor = unit_of(tags.sensors, tags.rows[place])
        size.plot(tags.times, np.abs(tags.values[tag, place]) * factor, color=f"C{tag}")
        size.axhline(tags.noise[tag, place] * factor, color="grey", linestyle="--")
        size.set_title(f"{hertz(tags.frequencies[tag])}, {tags.names[place]}", parse_math=False)
        size.set(ylabel=f"Amplitude ({unit})", ylim=(0, None))
        phase.plot(tags.times, np.angle(tags.values[tag, place], deg=True), ".", color=f"C{tag}")
        phase.set(ylabel="Phase (°)", ylim=(-180, 180), yticks=(-180, 0, 180))
    for axes in (size, phase):
        axes.set_xlabel("Time (s)")


@api.report_section(TagAmplitudes)
def amplitude_section(tags: TagAmplitudes) -> api.Section:
    others = ", ".join(map(hertz, tags.nuisance))
    text = (
        f"A linear model was fitted to {tags.used.sum()} windows of {tags.length * 1e3:.0f} ms, "
        f"with the drift{others and ' and '}{others} as nuisance terms. Each tag is shown on the "
        "channel with its highest SNR, and the dashed line is the noise beside it. An SNR above "
        f"{tags.chance:.2f} is beyond chance (p < 0.05 over {len(tags.rows)} channels)."
    )
    return api.Section(tags.title, (text,), (_best(tags),), (partial(_draw_amplitudes, tags),))


def _draw_balance(result: TagBalance, figure: Any) -> None:
    figure.set_figheight(3)
    axes, times, lines = figure.subplots(), result.times * 1e3, []
    for percept in range(len(result.names)):
        mean, error = result.course(percept)
        lines += axes.plot(times, mean)
        axes.fill_between(times, mean - error, mean + error, color=lines[-1].get_color(), alpha=0.2)
    axes.axvline(0, color="grey", linewidth=0.8)
    axes.set(xlabel="Time from the report (ms)", ylabel="Balance")
    for text in axes.legend(lines, [f"To {name}" for name in result.names]).get_texts():
        text.set_parse_math(False)


@api.report_section(TagBalance)
def balance_section(result: TagBalance) -> api.Section:
    first, second = map(hertz, result.frequencies)
    before, after = (
        "{:z.0f} to {:z.0f} ms".format(*result.times[mask][[0, -1]] * 1e3)
        for mask in (result.before, result.after)
    )
    text = (
        f"The balance is 1 with {first} alone and −1 with {second} alone. It is from windows of "
        f"{result.length * 1e3:.0f} ms on each tag's {result.pooled.shape[1]} best channels. "
        f"Windows centred at {before} are compared with those at {after} by a paired t test. "
        "The shading is the standard error over switches."
    )
    figure = partial(_draw_balance, result)
    return api.Section(result.title, (text,), (result.table(),), (figure,))
