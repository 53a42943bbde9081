"""The report's section on a test between people."""

import io
from functools import partial
from typing import Any

from workbench.core.data import Table
from workbench.core.data.group_tests import GroupTest
from workbench.report.plots.options import PlotOptions
from workbench.report.sections import Section

_MOST_ROWS = 20
_WIDTH, _DPI = 110, 300
_CAUTION = "A p holds for a cluster as a whole, and not for its borders."


def group_section(test: GroupTest) -> Section:
    """Return the design in sentences, the significant clusters, and the test's figure."""
    clusters = map(test.cluster, range(min(test.n_significant, _MOST_ROWS)))
    rows = tuple((f"{e.p:.3g}", test.design.direction(e.mass), test.extent(e)) for e in clusters)
    has_extent = any(
        len(test.cluster(k).places) > 1 or test.pairs is None for k in range(len(rows))
    )
    outcome = " ".join([test.verdict, *[_CAUTION] * has_extent])
    tables = (Table(("Corrected p", "Direction", "Extent"), rows),) if rows else ()
    return Section(
        test.title, (f"{'. '.join(test.notes)}.", outcome), tables, (partial(_draw, test),)
    )


def _draw(test: GroupTest, figure: Any) -> None:
    from matplotlib.image import imread

    from workbench.report.plots.groups import draw_group_test
    from workbench.report.plots.paper import PaperFigure, paper_style

    options, file = PlotOptions(width=_WIDTH, dpi=_DPI), io.BytesIO()
    with paper_style(options.font_size):
        draw_group_test(paper := PaperFigure(options), test, options)
        paper.finish()
        paper.savefig(file, format="png")
    picture = imread(io.BytesIO(file.getvalue()))
    figure.set_figheight(len(picture) / _DPI)
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(picture)
    axes.set_axis_off()
