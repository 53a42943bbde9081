"""A figure at its printed size: its style, its rows, and the lettering above and below them."""

import io
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import RLock
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogFormatter, NullFormatter

from workbench.core.errors import InputError
from workbench.report.figures import style
from workbench.report.fonts import add_fonts
from workbench.report.plots.options import COLUMN, PAGE, PlotOptions

INCH = 25.4
SMALLER = 0.86
"""The size of ticks' labels and of remarks, as a share of the chosen type."""
_REPORTS_TYPE = 7.0
_MOST_PIXELS = 120e6
_LOWEST_PLOT = 3.5
"""In ems. In a lower plot the ticks' labels run into each other."""
_NOTEBOOK_DPI = 250
_REAL_TEXT: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none"}
_STYLE = {
    "text.parse_math": False,
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), style.INK),
    **dict.fromkeys(("axes.titlesize", "figure.titlesize"), "medium"),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "legend.frameon"), False),
    "axes.linewidth": 0.5,
    "axes.titlepad": 3,
    "axes.labelpad": 2,
    "axes.xmargin": 0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 7),
    "lines.linewidth": 0.9,
    "hatch.linewidth": 0.3,
    "svg.hashsalt": "figure",
    **{
        f"{axis}tick.{name}": value
        for axis in "xy"
        for name, value in {
            "color": style.INK,
            "major.size": 2,
            "major.width": 0.5,
            "major.pad": 1.5,
            "minor.size": 1,
            "minor.width": 0.3,
        }.items()
    },
}
_SETTINGS = RLock()


@contextmanager
def paper_style(font_size: float) -> Iterator[None]:
    """Set matplotlib's defaults and our style, and give the user's own back afterwards."""
    small = dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), SMALLER * font_size)
    usual = {
        name: value
        for name, value in matplotlib.rcParamsDefault.copy().items()
        if not name.startswith(("backend", "interactive"))
    }
    chosen: Any = usual | _STYLE | _REAL_TEXT | small | {"font.size": font_size}
    with _SETTINGS, matplotlib.rc_context(chosen):
        yield


def ems(text: str) -> float:
    """Return about how wide a line is, in units of its type size."""

    def width(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw%@…":
            return 1.0
        return 0.35 if letter in " iljtfI.,:;()-/'" else 0.7 if letter.isupper() else 0.62

    return sum(map(width, text))


def cut(text: str, room: float) -> str:
    """Return the text on one line of `room` ems. It loses its middle: names differ at the ends."""
    text = " ".join(text.split())
    kept, short = min(len(text), round(3 * room)) + 1, text
    while ems(short) > room and (kept := kept - 1) > 1:
        short = f"{text[: kept - kept // 2]}…{text[-(kept // 2) :]}"
    return short


def wrapped(text: str, room: float) -> str:
    """Return the text in lines of `room` ems."""
    lines: list[str] = []
    for paragraph in text.splitlines():
        lines.append("")
        for word in (cut(each, room) for each in paragraph.split()):
            if ems(longer := f"{lines[-1]} {word}".strip()) <= room:
                lines[-1] = longer
            else:
                lines.append(word)
    return "\n".join(lines)


class PaperFigure(Figure):
    """A matplotlib figure that shows in a notebook, and keeps its text as text in PDF and SVG.

    What is put into `key` and `remarks` is set below it. It is `faceless` if it is de-identified.
    """

    def __init__(self, options: PlotOptions, faceless: bool = False) -> None:
        width = (options.width or COLUMN) / INCH
        height = options.height / INCH if options.height else 0.7 * width
        engine = ConstrainedLayoutEngine(h_pad=0.025, w_pad=0.025, hspace=0.01, wspace=0.01)
        super().__init__((width, height), options.dpi, facecolor="white", layout=engine)
        FigureCanvasAgg(self)
        self.key: dict[str, Artist] = {}
        self.remarks: list[str] = []
        self.faceless, self.type_size = faceless, options.font_size
        self._chosen = options.width, options.height, options.title

    @property
    def em(self) -> float:
        """The type size in inches."""
        return self.type_size / 72

    @property
    def panel(self) -> float:
        """The height in inches of one plot of curves, with its lettering."""
        return float(0.3 * (self.get_figwidth() * COLUMN / INCH) ** 0.5 + 3.5 * self.em)

    def widen(self) -> None:
        """Take a page's width, unless one was chosen."""
        self.set_figwidth((self._chosen[0] or PAGE) / INCH)

    def share_of(self, inches: float) -> float:
        """Return how much of a height that it asks for a plot may count on."""
        height = self._chosen[1]
        return min(inches, max(height / INCH - 7 * self.em, self.em)) if height else inches

    def rows(self, *heights: float) -> list[SubFigure]:
        """Divide the figure from the top down, and give it the sum of these heights in inches."""
        self.set_figheight(sum(heights))
        return list(self.subfigures(len(heights), height_ratios=heights, squeeze=False).flat)

    def borrow(self, parts: Sequence[tuple[Callable[[Any], object], float]]) -> None:
        """Stack pictures of the report, each a function and its height in inches.

        They place things by the inch and have one type size, so they are drawn on a sheet that is
        smaller or larger by the ratio of the sizes, and then scaled.
        """
        width, ratio = self.get_figwidth(), self.type_size / _REPORTS_TYPE
        self.set_layout_engine("none")
        self.set_size_inches(width / ratio, sum(height for _, height in parts))
        heights = [height for _, height in parts]
        grid = self.add_gridspec(len(parts), 1, height_ratios=heights)
        with paper_style(_REPORTS_TYPE):
            for row, (draw, _) in enumerate(parts):
                draw(self.add_subfigure(grid[row]) if parts[1:] else self)
        for text in self.findobj(Text):
            text.set_fontsize(float(text.get_fontsize()) * ratio)
        self.set_size_inches(width, self.get_figheight() * ratio)

    def finish(self) -> None:
        """Set the heading, the key and the remarks, take the chosen size, and lay it all out."""
        _, height, title = self._chosen
        room, engine = (self.get_figwidth() - 0.1) / self.em, self.get_layout_engine()
        heading = wrapped(self.get_suptitle() if title is None else title, room)
        if self._suptitle is not None:  # type: ignore[attr-defined]
            self._suptitle.remove()  # type: ignore[attr-defined]
        remarks = wrapped(" ".join(dict.fromkeys(filter(None, self.remarks))), room / SMALLER)
        labels = [cut(each, room / SMALLER - 3) for each in self.key]
        across = max(int(room / SMALLER // (max(map(ems, labels), default=0) + 3.2)), 1)
        lines = len(remarks.splitlines()), -(-len(labels) // across), len(heading.splitlines())
        note, key, top = (
            (count * pitch + 0.4) * self.em if count else 0
            for count, pitch in zip(lines, (1.25 * SMALLER, 1.45 * SMALLER, 1.25), strict=True)
        )
        whole = height / INCH if height else self.get_figheight() + note + key + top
        self.set_figheight(whole)
        if self.bbox.width * self.bbox.height > _MOST_PIXELS:
            raise InputError("The figure would have over 120 million pixels. Lower its dpi.")
        bottom, share = (note + key) / whole, 1 - (note + key + top) / whole
        if share < 0.2:
            raise self._too_small()
        if isinstance(engine, ConstrainedLayoutEngine):
            engine.set(rect=(0, bottom, 1, share))
        else:
            self._squeeze(bottom, share)
        margin = 0.25 * self.em / whole
        self.text(0.5, 1 - margin, heading, ha="center", va="top", gid="title")
        small = SMALLER * self.type_size
        self.text(0.5, margin, remarks, ha="center", va="bottom", size=small, color=style.MUTED)
        if labels:
            self._set_key(labels, -(-len(labels) // lines[1]), (note + key / 2) / whole)
        self._settle_lettering()
        if isinstance(engine, ConstrainedLayoutEngine):
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "constrained_layout not applied")
                try:
                    engine.execute(self)
                except UserWarning:
                    raise self._too_small() from None
            least = _LOWEST_PLOT * self.em * self.dpi
            plots = (each for each in self.axes if each.lines or each.images)
            if height and any(each.bbox.height < least for each in plots):
                raise self._too_small()

    def _too_small(self) -> InputError:
        width, height = self.get_size_inches() * INCH
        return InputError(
            f"This figure does not fit in {width:.0f} by {height:.0f} mm with type of "
            f"{self.type_size:g} pt. Give it more room or smaller type."
        )

    def _squeeze(self, bottom: float, share: float) -> None:
        """Move what was placed by hand into a band of the figure."""
        if self.subfigs:
            for part in self.subfigs:
                box = part.bbox_relative
                box.intervaly = bottom + box.intervaly * share
                box.invalidate()
            return
        for axes in self.axes:
            left, low, width, high = axes.get_position(original=True).bounds
            axes.set_position((left, bottom + low * share, width, high * share))
        for text in self.texts:
            text.set_y(bottom + text.get_position()[1] * share)
        for legend in self.legends:
            box = legend.get_bbox_to_anchor().transformed(self.transFigure.inverted())
            legend.set_bbox_to_anchor(
                (box.x0, bottom + box.y0 * share, box.width, box.height * share)
            )

    def _set_key(self, labels: list[str], across: int, level: float) -> None:
        legend = self.legend(
            list(self.key.values()),
            ["-"] * len(labels),
            loc="center",
            bbox_to_anchor=(0.5, level),
            ncols=across,
            fontsize=SMALLER * self.type_size,
            handlelength=1.4,
            handletextpad=0.5,
            columnspacing=1.2,
            labelspacing=0.3,
            borderpad=0,
        )
        # Set afterwards, as matplotlib drops labels that begin with an underscore.
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set_text(label)

    def _settle_lettering(self) -> None:
        """Ticks are made when they are drawn, by the settings of that moment unless told now."""
        for axes in self.axes:
            # Clear of the lowest label of the other axis, which reaches below the corner.
            axes.xaxis.set_tick_params(pad=max(0.55 * self.type_size - 2, 1.5))
            for axis in (axes.xaxis, axes.yaxis):
                if isinstance(axis.get_major_formatter(), LogFormatter):  # It writes formulas.
                    axis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
                    axis.set_minor_formatter(NullFormatter())
                axis.set_tick_params(labelsize=axis.majorTicks[0].label1.get_fontsize())
        for text in self.findobj(Text):
            add_fonts(text)

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """As matplotlib's, with text that can be searched and edited."""
        with _SETTINGS, matplotlib.rc_context(_REAL_TEXT):
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        self.savefig(content := io.BytesIO(), format="png", dpi=_NOTEBOOK_DPI)
        return content.getvalue()


def number(value: float) -> str:
    """Return a value with three digits, or all of a large whole one, and a true minus."""
    text = f"{value:.0f}" if 1e3 <= abs(value) + 0.5 < 1e6 else f"{value + 0.0:.3g}"
    return text.replace("-", "−")


def trial_count(trials: float) -> str:
    return f"{trials:.0f} trial{'s' * (round(trials) != 1)}"


def with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if name and unit else name or unit
