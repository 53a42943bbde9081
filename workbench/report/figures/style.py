"""Sizes, colours and lettering that all pictures share. Places are in inches from bottom left."""

import unicodedata
from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.text import Text

from workbench.core.data.findings import Finding, Landmark
from workbench.core.data.symbols import SYMBOLS
from workbench.report.fonts import add_fonts

Sheet = Figure | SubFigure

WIDTH = 7.0
HEIGHTS = {
    "waveforms": 1.6,
    "maps": 2.0,
    "slices": 2.45,
    "surface": 2.3,
    "movement": 2.0,
    "coregistration": 2.4,
}
INK, MUTED, FAINT = "#20252c", "#5d6672", "#c9ced6"
DIPOLE, MEMBER, REGION = SYMBOLS["dipole"].colour, "#29d3f5", "#ffe14d"
SERIES = ("#1f6fc5", "#e07b00", "#7b4bb7")
SMALL, NORMAL, LARGE = 6.5, 7.5, 9.0


def new_figure(height: float, dpi: float = 200) -> Figure:
    """Return a white figure of the report's width, and `height` inches."""
    figure = Figure((WIDTH, height), dpi, facecolor="white")
    FigureCanvasAgg(figure)
    return figure


def size_of(sheet: Sheet) -> tuple[float, float]:
    return sheet.bbox.width / sheet.dpi, sheet.bbox.height / sheet.dpi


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


def entitle(axes: Axes, title: str) -> None:
    # A given height saves matplotlib from measuring every artist to place the title.
    add_fonts(axes.set_title(title, size=NORMAL, color=INK, pad=3, y=1, parse_math=False))


def write(axes: Axes, x: float, y: float, text: str, **style: Any) -> Text:
    """Write plain text at shares of the axes' width and height, and return it."""
    usual: dict[str, Any] = {"fontsize": SMALL, "color": INK, "ha": "center", "va": "center"}
    return axes.text(x, y, text, transform=axes.transAxes, parse_math=False, **(usual | style))


def mark_sides(axes: Axes, letters: str, inset: float, **style: Any) -> None:
    for x, letter in zip((inset, 1 - inset), letters, strict=True):
        write(axes, x, 0.5, letter, fontsize=LARGE, fontweight="bold", zorder=20, **style)


def scale_bar(axes: Axes, colour: str, below: bool = False) -> None:
    """Draw a bar of 20 mm at the bottom right of axes that are in mm, or `below` their left end."""
    left, right = axes.get_xlim()
    share = 20 / abs(right - left)
    start, height = (0.03, -0.06) if below else (0.97 - share, 0.025)
    bar = Line2D([start, start + share], [height] * 2, lw=1.2, color=colour, solid_capstyle="butt")
    bar.set(transform=axes.transAxes, gid="scale", zorder=20, clip_on=False)
    axes.add_artist(bar)
    if below:
        write(axes, start + share + 0.02, height, "20 mm", color=colour, ha="left")
    else:
        write(axes, 0.97, 0.04, "20 mm", color=colour, ha="right", va="bottom", zorder=20)


def say(sheet: Sheet, text: str) -> None:
    """Write why there is no picture, in its place."""
    sheet.text(0.5, 0.5, text, ha="center", fontsize=NORMAL, color=MUTED, parse_math=False)


def colour_bar(axes: Axes, shown: ScalarMappable, label: str, ticks: Sequence[float]) -> None:
    """Fill `axes` with a colour bar, lying or standing as they do."""
    lying = axes.bbox.width > axes.bbox.height
    bar = axes.figure.colorbar(
        shown, cax=axes, ticks=ticks, orientation="horizontal" if lying else "vertical"
    )
    bar.set_label(label, fontsize=SMALL, color=INK, labelpad=2)
    axes.spines[:].set(linewidth=0.4, color=MUTED)
    axes.tick_params(labelsize=SMALL, colors=MUTED, length=2, width=0.5, pad=1.5)


def key(sheet: Sheet, entries: Sequence[tuple[Artist, str]], columns: int | None = None) -> None:
    """Draw a legend along the bottom edge."""
    if not entries:
        return
    legend = sheet.legend(
        [handle for handle, _ in entries],
        ["-"] * len(entries),
        loc="lower center",
        ncols=columns or len(entries),
        fontsize=SMALL,
        frameon=False,
        borderaxespad=0.1,
        handlelength=1.4,
        handletextpad=0.5,
        columnspacing=1.5,
    )
    # Set afterwards, as matplotlib drops labels that begin with an underscore.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False, color=INK)
        add_fonts(text)


def dot(colour: str, size: float = 5) -> Line2D:
    return Line2D([], [], ls="", marker="o", ms=size, mfc=colour, mec=INK, mew=0.4)


def stroke(colour: str, width: float = 1.5) -> Line2D:
    return Line2D([], [], color=colour, lw=width)


def colour_of(finding: Finding | Landmark) -> str:
    chosen = finding.review.colour
    return chosen if is_color_like(chosen) else DIPOLE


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
