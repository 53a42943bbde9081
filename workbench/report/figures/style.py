"""Sizes, colours and lettering that all pictures share. Places are in inches from bottom left."""

import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import is_color_like, to_hex
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from workbench.core.data import Array
from workbench.core.data.findings import Finding, Landmark
from workbench.core.data.symbols import SYMBOLS, edge_for, outline_of
from workbench.report.fonts import add_fonts

Sheet = Figure | SubFigure
Key = dict[str, Artist]
"""What a legend explains, by its words."""

WIDTH = 7.0
HEIGHTS = {"movement": 2.0, "coregistration": 2.4}
LINE = 0.14
"""The height of a line of small lettering."""
INK, MUTED, FAINT = "#20252c", "#5d6672", "#c9ced6"
DIPOLE, REGION = SYMBOLS["dipole"].colour, "#ffe14d"
TRACES = {"eeg": "#1f4f8f", "bipolar": "#1f4f8f", "ecg": "#9c2a2a"}
SERIES = ("#1f6fc5", "#e07b00", "#7b4bb7")
SMALL, NORMAL, LARGE = 6.5, 7.5, 9.0


def new_figure(height: float, dpi: float = 200) -> Figure:
    """Return a white figure of the report's width, and `height` inches."""
    figure = Figure((WIDTH, height), dpi, facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def size_of(sheet: Sheet) -> tuple[float, float]:
    return sheet.bbox.width / sheet.dpi, sheet.bbox.height / sheet.dpi


def set_height(sheet: Sheet, height: float) -> None:
    """Give a whole figure, on which nothing is drawn yet, the height that it needs."""
    if isinstance(sheet, Figure):
        sheet.set_figheight(height)


def axes_at(sheet: Sheet, left: float, bottom: float, width: float, height: float) -> Axes:
    across, up = size_of(sheet)
    return sheet.add_axes((left / across, bottom / up, width / across, height / up))


def plot_at(sheet: Sheet, box: Sequence[float], title: str, x_label: str, y_label: str) -> Axes:
    """Add axes with ticks, for curves, and return them."""
    axes = axes_at(sheet, *box)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set(color=MUTED, linewidth=0.6)
    axes.tick_params(labelsize=SMALL, colors=MUTED, length=2, width=0.6, pad=1.5)
    axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    axes.locator_params("x", nbins=4)
    axes.ticklabel_format(useOffset=False)
    axes.set_xlabel(x_label, fontsize=SMALL, color=INK, labelpad=1.5)
    axes.set_ylabel(y_label, fontsize=SMALL, color=INK, labelpad=1.5)
    entitle(axes, title)
    return axes


def entitle(axes: Axes, title: str, pad: float = 3) -> None:
    # A given height saves matplotlib from measuring every artist to place the title.
    add_fonts(axes.set_title(title, size=NORMAL, color=INK, pad=pad, y=1, parse_math=False))


def write(axes: Axes, x: float, y: float, text: str, **style: Any) -> Text:
    """Write plain text at shares of the axes' width and height, and return it."""
    usual: dict[str, Any] = {"fontsize": SMALL, "color": INK, "ha": "center", "va": "center"}
    return axes.text(x, y, text, transform=axes.transAxes, parse_math=False, **(usual | style))


def mark_sides(axes: Axes, letters: str, inset: float, y: float = 0.5, **style: Any) -> None:
    for x, letter in zip((inset, 1 - inset), letters, strict=True):
        write(axes, x, y, letter, fontsize=LARGE, fontweight="bold", zorder=20, **style)


def beside(axes: Axes, x: float, y: int, text: str, **style: Any) -> Text:
    """Write just below (`y` is 0) or just above (1) the axes, at a share `x` of their width."""
    shift = ScaledTranslation(0, 0.035 if y else -0.1, axes.figure.dpi_scale_trans)
    written = write(axes, x, y, text, va="baseline", **style)
    written.set_transform(axes.transAxes + shift)
    return written


def scale_bar(axes: Axes) -> None:
    """Draw a bar of 20 mm below the right end of axes that are in mm."""
    share = 20 / np.ptp(axes.get_xlim())
    bar = Line2D([1 - share, 1], [0, 0], lw=1.2, color=MUTED, solid_capstyle="butt")
    shift = ScaledTranslation(0, -0.07, axes.figure.dpi_scale_trans)
    bar.set(transform=axes.transAxes + shift, gid="scale", clip_on=False)
    axes.add_artist(bar)
    beside(axes, 0.98 - share, 0, "20 mm", color=MUTED, ha="right")


def footnote(sheet: Sheet, text: str, scale: float) -> None:
    """Write a line at the bottom left, and draw 20 mm at `scale` inches a metre to its right."""
    width, height = size_of(sheet)
    y, start = LINE / 2 / height, 1 - (0.02 * scale + 0.02) / width
    look: dict[str, Any] = {"va": "center", "size": SMALL, "parse_math": False}
    sheet.text(0, y, text, color=INK, **look)
    sheet.text(start - 0.005, y, "20 mm", ha="right", color=MUTED, **look)
    bar = Line2D([start, 1 - 0.02 / width], [y, y], lw=1.2, color=MUTED, solid_capstyle="butt")
    sheet.add_artist(bar).set_gid("scale")


def say(sheet: Sheet, text: str, x: float = 0.5, width: float | None = None) -> None:
    """Write why there is no picture in its place: `width` inches around the share `x`."""
    lines = textwrap.fill(text, int((width or size_of(sheet)[0]) / 0.058))
    sheet.text(x, 0.5, lines, ha="center", va="center", size=SMALL, color=MUTED, parse_math=False)


def colour_bar(axes: Axes, shown: ScalarMappable, label: str, ticks: Sequence[float]) -> None:
    """Fill `axes` with a colour bar, lying or standing as they do."""
    lying = axes.bbox.width > axes.bbox.height
    bar = axes.figure.colorbar(
        shown, cax=axes, ticks=ticks, orientation="horizontal" if lying else "vertical"
    )
    bar.set_label(label, fontsize=SMALL, color=INK, labelpad=2)
    axes.spines[:].set(linewidth=0.4, color=MUTED)
    axes.tick_params(labelsize=SMALL, colors=MUTED, length=2, width=0.5, pad=1.5)


def _key_rows(labels: Iterable[str], width: float) -> list[list[str]]:
    rows: list[list[str]] = []
    used = np.inf
    for label in labels:
        if (used := used + (own := 0.3 + 0.05 * len(label))) > width:
            rows.append([])
            used = own
        rows[-1].append(label)
    return rows


def key_height(labels: Iterable[str], width: float) -> float:
    """Return the inches that `key` needs for these labels, in a sheet of that `width`."""
    return LINE * len(_key_rows(labels, width))


def key(sheet: Sheet, entries: Key, bottom: float = 0, wraps: bool = True) -> None:
    """Draw a legend, in as many rows as it needs if it `wraps`, from `bottom` inches up."""
    width, height = size_of(sheet)
    for place, labels in enumerate(_key_rows(entries, width if wraps else 99)[::-1]):
        legend = sheet.legend(
            [entries[label] for label in labels],
            ["-"] * len(labels),
            loc="center",
            bbox_to_anchor=(0.5, (bottom + (place + 0.5) * LINE) / height),
            ncols=len(labels),
            fontsize=SMALL,
            frameon=False,
            handlelength=1.4,
            handletextpad=0.5,
            columnspacing=1.3,
        )
        # Set afterwards, as matplotlib drops labels that begin with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False, color=INK)
            add_fonts(text)


def dot(colour: str, size: float = 5) -> Line2D:
    return Line2D([], [], ls="", marker="o", ms=size, mfc=colour, mec=INK, mew=0.4)


def stroke(colour: str, width: float = 1.5, dashes: Any = "-") -> Line2D:
    return Line2D([], [], color=colour, lw=width, ls=dashes)


def function_of(finding: Finding | Landmark) -> str:
    """Return the key in `SYMBOLS` that the review's group names, or else "dipole"."""
    return group if (group := finding.review.group) in SYMBOLS else "dipole"


def colour_of(finding: Finding | Landmark) -> str:
    chosen = finding.review.colour
    return to_hex(chosen) if is_color_like(chosen) else SYMBOLS[function_of(finding)].colour


def _shaped(function: str, size: float) -> dict[str, Any]:
    """matplotlib scales a marker to its extent, which would make a square outweigh a star."""
    outline = outline_of(SYMBOLS[function].shape)
    marker = Path(np.vstack([outline, outline[:1]]), closed=True)
    return {"ls": "", "marker": marker, "ms": size * np.abs(outline).max()}


def symbol(finding: Finding | Landmark, size: float = 6.5) -> Line2D:
    """Return the finding's marker, in its function's shape, on a line without points."""
    colour = colour_of(finding)
    look: dict[str, Any] = {"mfc": colour, "mec": edge_for(colour), "mew": size / 10}
    return Line2D([], [], **_shaped(function_of(finding), size), **look)


def mark(
    axes: Axes, places: Array, finding: Finding | Landmark, size: float = 6.5, **style: Any
) -> None:
    """Draw the finding's marker at one place (2,) or at several (n, 2), which no line joins."""
    line = symbol(finding, size)
    line.set(data=np.reshape(places, (-1, 2)).T, **({"zorder": 6} | style))
    axes.add_line(line)


def stray_symbol() -> Line2D:
    """Return the hollow marker of a spike that is in no cluster."""
    edge = [withStroke(linewidth=1.6, foreground="black")]
    look: dict[str, Any] = {
        "mfc": "none",
        "mec": SYMBOLS["spikes"].colour,
        "mew": 0.7,
        "path_effects": edge,
    }
    return Line2D([], [], **_shaped("spikes", 4.5), **look)


def mark_strays(axes: Axes, places: Array) -> None:
    line = stray_symbol()
    line.set(data=places.T, zorder=4.1, gid="strays")
    axes.add_line(line)


def draw_sulcus(axes: Axes, line: Array, unsure: Array, width: float = 1.1) -> Key:
    """Draw the central sulcus (n, 2), dotted where it is `unsure` (n,); return the key's part."""
    key: Key = {}
    axes.plot(*line.T, color="white", lw=width + 1.1, zorder=3, solid_capstyle="butt")
    joined = np.convolve(unsure, [1, 1, 1])[1:-1] > 0
    parts = ("Central sulcus", ~unsure, "-"), ("Unsure sulcus", joined, (0, (1, 1.3)))
    for title, shown, dashes in parts:
        if shown.any():
            xy = np.where(shown[:, None], line, np.nan).T
            axes.plot(*xy, color="black", lw=width, ls=dashes, zorder=3.1, gid=title)
            key[title] = stroke("black", 1.1, dashes)
    return key


def side_of(finding: Finding | Landmark) -> int:
    """Return 1 on the patient's right, -1 on the left, and 0 at the midline of the head frame."""
    return {"left": -1, "midline": 0, "right": 1}[finding.side]


def shortened(text: str, columns: int) -> str:
    """Return the text on one line, cut to about the width of `columns` Latin letters."""
    text, used = " ".join(text.split()), 0.0
    for place, letter in enumerate(text):
        wide = unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%"
        used += 1.8 if wide else 1.25 if letter.isupper() else 1
        if used > columns:
            return text[:place] + "…"
    return text
