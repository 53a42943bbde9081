"""A language task's laterality, as a whole and over time."""

from functools import partial

from matplotlib.axes import Axes

from workbench.core.clinical.mapping.laterality import laterality_of
from workbench.core.data import Findings, Laterality
from workbench.report.document import Block, paragraph
from workbench.report.drawing import Artist
from workbench.report.figures import style

_HEIGHT = 1.55
_CAPTION = (
    "Each hemisphere's current, and the laterality index with its 95% interval while either "
    "responds."
)


def language_blocks(found: Findings, key: str, artist: Artist) -> list[Block]:
    """Return the laterality in words and over time; nothing for findings that have none.

    `key` is that of the findings' item.
    """
    if not (laterality := laterality_of(found)):
        return []
    text = " ".join(filter(None, [laterality.sentence, found.summary.get("Not found", "")]))
    if not len(laterality.spans):
        return [paragraph(text)]
    draw = partial(draw_laterality, laterality=laterality)
    return [paragraph(text), artist.picture(("laterality", key), draw, _HEIGHT, _CAPTION)]


def draw_laterality(figure: style.Sheet, laterality: Laterality) -> None:
    """Draw the hemispheres' currents, and beside them the index with its interval."""
    (width, height), times = style.size_of(figure), laterality.times * 1e3

    def plot(place: int, title: str, unit: str) -> Axes:
        box = place * width / 2 + 0.55, 0.32, width / 2 - 0.65, height - 0.52
        axes = style.plot_at(figure, box, title, "Time (ms)", unit)
        axes.set_xlim(laterality.spans.min() * 1e3, laterality.spans.max() * 1e3)
        return axes

    axes = plot(0, "Current in each hemisphere", "nAm")
    for name, current, colour, dashes in zip(
        ("Left", "Right"), laterality.currents.T * 1e9, style.SERIES, ("-", "--"), strict=False
    ):
        axes.plot(times, current, dashes, color=colour, lw=1.2, label=name, gid=name)
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left", fontsize=style.SMALL, frameon=False)
    axes = plot(1, "Laterality over time", "")
    axes.axhline(0, color=style.MUTED, lw=0.5)
    axes.fill_between(times, *laterality.intervals.T, color=style.INK, alpha=0.2, lw=0)
    axes.plot(times, laterality.indices, ".-", color=style.INK, lw=1.2, ms=2.5, gid="index")
    axes.set_ylim(-1.05, 1.05)
    axes.set_yticks([-1, 0, 1], ["Right -1", "Equal 0", "Left +1"])
