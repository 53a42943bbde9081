"""From a result to its finished figure."""

from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.text import Text

from workbench.core.errors import InputError, listing
from workbench.report.plots import (  # noqa: F401 (Each registers its types.)
    clusters,
    dipoles,
    groups,
    heads,
    matrices,
    recordings,
    responses,
    rhythms,
    sources,
    tables,
)
from workbench.report.plots.options import FOR_ALL, PlotOptions
from workbench.report.plots.paper import PaperFigure, paper_style
from workbench.report.plots.registry import (
    Plotter,
    declared_plotter,
    has_section,
    is_built_in,
    no_figure,
)
from workbench.report.sections import section_of

_SECTIONS_HEIGHT = 3.0


def figure_of(
    result: object, options: PlotOptions, clean: Callable[[str], str] | None = None
) -> PaperFigure:
    """Return the result's figure.

    With `clean`, the result has been de-identified, and what a plugin writes is put through that.
    """
    kind = type(result)
    found = declared_plotter(kind) or (Plotter(_draw_section, ()) if has_section(kind) else None)
    if not found:
        raise no_figure(kind)
    heeded = (*FOR_ALL, *(options.given() if found.options is None else found.options))
    if idle := [name for name in options.given() if name not in heeded]:
        raise InputError(
            f"The figure of {kind.__name__} has no use for {idle[0]}. It takes "
            f"{listing(heeded, len(heeded))}."
        )
    with paper_style(options.font_size):
        figure = PaperFigure(options, faceless=clean is not None)
        found.draw(figure, result, options)
        for text in figure.findobj(Text) if clean and not is_built_in(kind) else ():
            text.set_text(clean(text.get_text()) if clean else "")
        figure.finish()
    return figure


def _draw_section(figure: PaperFigure, result: Any, options: PlotOptions) -> None:
    """A plugin's type with no plotter shows the first figure of its part of the report."""
    if not (drawings := section_of(result).figures):
        raise no_figure(type(result))
    figure.widen()

    def as_in_the_report(sheet: Any) -> None:
        with matplotlib.rc_context({"text.parse_math": True}):  # So it has escaped any dollars.
            drawings[0](sheet)

    figure.borrow([(as_in_the_report, _SECTIONS_HEIGHT)])
    figure.suptitle(figure.get_suptitle().replace(r"\$", "$"))
