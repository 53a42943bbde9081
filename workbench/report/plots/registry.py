"""Which function draws each type of result."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from workbench.core import data
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.core.errors import InputError
from workbench.core.forward.heads.model import HeadModel
from workbench.report.facts import check_own
from workbench.report.plots.options import PlotOptions, plot_parameters
from workbench.report.sections import section_of

Draw = TypeVar("Draw", bound=Callable[[Any, Any, PlotOptions], object])


class Plotter(NamedTuple):
    """The function that draws a type, and the options that it heeds; None if it did not say."""

    draw: Callable[[Any, Any, PlotOptions], object]
    options: Sequence[str] | None


PLOTTERS: WeakKeyDictionary[type, Plotter] = WeakKeyDictionary()
WITHOUT_FIGURE: dict[type, str] = {
    data.Forward: "Plot its sensitivity, or its sources.",
    data.Projections: "describe-projections lists them.",
    data.Transform: "Plot the result of coregister.",
    data.SkullCalibration: "info gives its numbers.",
    HeadModel: "Plot the anatomy to see its surfaces.",
    NavigatorImages: "Plot the dipoles with their subject.",
    PinnedView: "It is a picture already: write it as .png.",
    ReportNotes: "They are text, which the report prints.",
}
"""The results of built-in steps that are not drawn, each with what to do instead."""


def plotter(kind: type, options: Sequence[str] | None = None) -> Callable[[Draw], Draw]:
    """Declare `draw(figure, result, options)` as what `plot` does with your own type `kind`.

    `figure` is an empty matplotlib Figure at its printed size, with constrained layout and the
    chosen type size; the function may set its height. The third argument is a `PlotOptions`.

    Here, `options` names those that the function heeds, so that the others are refused. The size,
    the resolution, the type and the title are seen to for it.
    """
    if wrong := sorted(set(options or ()) - set(plot_parameters())):
        raise TypeError(f"A figure has no option {wrong[0]!r}.")

    def declare(draw: Draw) -> Draw:
        check_own(kind, draw)
        PLOTTERS[kind] = Plotter(draw, options)
        return draw

    return declare


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("workbench.")


def declared_plotter(kind: type) -> Plotter | None:
    return next((PLOTTERS[each] for each in kind.__mro__ if each in PLOTTERS), None)


def has_section(kind: type) -> bool:
    """Return whether a plugin's type has its own part of the report, whose figures may serve."""
    return section_of.dispatch(kind) is not section_of.dispatch(object)


def has_figure(kind: type) -> bool:
    """Return whether a step's type of result is drawn. This imports no matplotlib."""
    if is_built_in(kind):
        return kind not in WITHOUT_FIGURE
    return declared_plotter(kind) is not None or has_section(kind)


def no_figure(kind: type) -> InputError:
    """Return the error for a type that is not drawn."""
    advice = "plot takes the result of a step."
    if not is_built_in(kind) and hasattr(kind, "__dataclass_fields__"):
        advice = "A plugin gives its type one with @api.plotter."
    return InputError(f"There is no figure for {kind.__name__}. {WITHOUT_FIGURE.get(kind, advice)}")
