"""What a person may choose about a figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, get_type_hints

from workbench.core.data import Anatomy, Coregistration, Forward, Transform
from workbench.core.errors import InputError, unknown
from workbench.io import formats
from workbench.io.files.guarding import note_files
from workbench.study.steps.foreign import taken
from workbench.study.steps.parameter import Param, Parameter

COLUMN, PAGE = 85.0, 180.0
"""The widths in mm of a journal's column and of its page."""
FOR_ALL = ("width", "height", "dpi", "font_size", "title")
_ENDS = ("from", "to")


@dataclass(frozen=True, kw_only=True)
class PlotOptions:
    """The keywords of `plot`: a figure's size and lettering, its colours, and what it shows.

    Like a step's parameters they are in mm, ms and Hz. What is None or empty is left to the figure.
    """

    width: Annotated[
        float | None,
        Param("The printed width.", "mm", minimum=50, maximum=1000, blank="85; 180 if needed"),
    ] = None
    height: Annotated[
        float | None,
        Param("The printed height.", "mm", minimum=20, maximum=1000, blank="what it needs"),
    ] = None
    dpi: Annotated[
        int, Param("Pixels an inch, of a PNG and of images in it.", minimum=50, maximum=2400)
    ] = 600
    font_size: Annotated[float, Param("The printed type.", "pt", minimum=4, maximum=36)] = 7.0
    title: Annotated[str | None, Param("The heading. An empty one leaves it out.")] = None
    colours: Annotated[str | None, Param("One of matplotlib's colour maps, such as magma.")] = None
    limits: Annotated[
        tuple[float, float] | None,
        Param(
            "The ends of the colour bar, or else of the vertical axis, in the unit shown. For "
            "sources they are the threshold and the top.",
            parts=("low", "high"),
        ),
    ] = None
    time: Annotated[Sequence[float], Param("When to map; by default at the peak.", "ms")] = ()
    window: Annotated[
        tuple[float, float] | None, Param("The times to show.", "ms", parts=_ENDS)
    ] = None
    band: Annotated[
        tuple[float, float] | None, Param("The frequencies to show or map.", "Hz", parts=_ENDS)
    ] = None
    condition: Annotated[Sequence[str], Param("The conditions or findings to show.")] = ()
    channels: Annotated[Sequence[str], Param("A selection of channels, signals or regions.")] = ()
    measure: Annotated[str | None, Param("Which of the result's measures, such as plf.")] = None
    seed: Annotated[str | None, Param("Paint this region's row of a matrix on the cortex.")] = None
    columns: Annotated[Sequence[str], Param("Plot a table's columns against the first named.")] = ()
    surface: Annotated[
        Literal["inflated", "pial", "white"] | None, Param("The cortex's shape.", blank="inflated")
    ] = None
    subject: Annotated[
        Anatomy | Coregistration | Forward | None,
        Param("The head for dipoles. For sources from a file: their subject or forward model."),
    ] = None
    trans: Annotated[
        Transform | Coregistration | None, Param("The coregistration, for dipoles in a subject.")
    ] = None

    def __post_init__(self) -> None:
        for name in self.given():
            parameter, value = plot_parameters()[name], getattr(self, name)
            value = taken(parameter, value, tuple) if parameter.inputs else value
            if parameter.is_file_input(value):
                path = Path(value)
                note_files(value := formats.read(path), [path])
            object.__setattr__(self, name, value := parameter.checked(value))
            if parameter.count == 2 and value[0] >= value[1]:
                raise InputError(f"{name} runs from {value[0]:g} to {value[1]:g}. It must rise.")

    def given(self) -> list[str]:
        """Return the names of the options that are not left at their defaults."""
        pairs = ((each, getattr(self, each.name)) for each in fields(self))
        return [
            each.name
            for each, value in pairs
            if type(value) is not type(each.default) or value != each.default
        ]


@cache
def plot_parameters() -> dict[str, Parameter]:
    """Return the options as a step's parameters, which check values and make flags."""
    hints = get_type_hints(PlotOptions, include_extras=True)
    return {
        each.name: Parameter.declared(each.name, hints[each.name], each.default)
        for each in fields(PlotOptions)
    }


def options_from(keywords: Mapping[str, Any]) -> PlotOptions:
    """Return the options that `keywords` give. None stands for the default."""
    for name in keywords.keys() - plot_parameters().keys():
        known = list(plot_parameters())
        raise unknown("option of a figure", name, known)
    return PlotOptions(**{name: value for name, value in keywords.items() if value is not None})
