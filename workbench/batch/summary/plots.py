"""Small plots as coordinates for the page's SVG: a few kB each, so that hundreds fit one page."""

from dataclasses import dataclass

import numpy as np

from workbench.core.data import Array, Evoked, HeadPositions
from workbench.core.data.kinds import KINDS

WIDTH, HEIGHT = 220, 100
_MOST_POINTS = 220


@dataclass(frozen=True)
class SvgPlot:
    """A small plot for the summary.

    `lines` are SVG points by their style, and a tick is its place and its text.
    """

    title: str
    x_title: str
    y_title: str
    lines: dict[str, str]
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


def response(evoked: Evoked) -> SvgPlot | None:
    """Return a plot of the RMS over the good channels of one type, and of that of the noise."""
    kinds = [kind for kind in ("grad", "mag", "eeg") if len(evoked.sensors.of_kind(kind))]
    if not kinds or len(evoked.times) < 2:
        return None
    rows, kind = evoked.sensors.of_kind(kinds[0]), KINDS[kinds[0]]
    curves = {
        name: np.sqrt(np.mean(np.square(data[rows] * kind.per_si), axis=0))
        for name, data in {"noise": evoked.plus_minus, "signal": evoked.data}.items()
        if data is not None
    }
    title = f"{evoked.name} ({evoked.trials:.0f} trials)"
    return _plot(title, "Time (ms)", f"RMS ({kind.unit})", evoked.times * 1e3, curves, 0)


def movement(positions: HeadPositions) -> SvgPlot:
    shifts = np.linalg.norm(positions.movement()[0], axis=1) * 1e3
    # A still head should look still.
    return _plot("Head movement", "Time (s)", "Shift (mm)", positions.times, {"signal": shifts}, 2)


def _plot(
    title: str, x_title: str, y_title: str, x: Array, curves: dict[str, Array], least: float
) -> SvgPlot:
    curves = {name: np.nan_to_num(each, posinf=0) for name, each in curves.items()}
    top = 1.05 * max(least, *(float(each.max()) for each in curves.values())) or 1.0
    span = float(x[-1] - x[0]) or 1.0
    parts = np.array_split(np.arange(len(x)), min(len(x), _MOST_POINTS))
    lines = {}
    for name, values in curves.items():
        peaks = [part[values[part].argmax()] for part in parts]
        places = zip(
            (x[peaks] - x[0]) / span * WIDTH, (1 - values[peaks] / top) * HEIGHT, strict=True
        )
        lines[name] = " ".join(f"{across:.1f},{down:.1f}" for across, down in places)
    return SvgPlot(
        title,
        x_title,
        y_title,
        lines,
        [(round((at - x[0]) / span * WIDTH, 1), f"{at:g}") for at in _ticks(x[0], x[0] + span)],
        [(round((1 - at / top) * HEIGHT, 1), f"{at:g}") for at in _ticks(0, top)],
    )


def _ticks(low: float, high: float) -> list[float]:
    power = 10 ** np.floor(np.log10((high - low) / 5))
    step = next(power * each for each in (1, 2, 5, 10) if (high - low) / (power * each) <= 5.001)
    counts = range(int(np.ceil(low / step - 1e-6)), int(np.floor(high / step + 1e-6)) + 1)
    return [float(count * step) for count in counts]
