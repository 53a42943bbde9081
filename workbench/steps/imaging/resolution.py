"""What a linear estimate can resolve, and what noise alone would give."""

from dataclasses import KW_ONLY, replace
from typing import Annotated, Literal, get_args

import numpy as np

from workbench.core.data import Averages, Covariance, Forward, SourceMap, Table
from workbench.core.data.estimate import SourceEstimate
from workbench.core.errors import InputError
from workbench.core.imaging.estimates.geometry import chosen_row
from workbench.core.imaging.minimum_norm import significance
from workbench.core.imaging.minimum_norm.operator import LinearActivity, LinearMethod
from workbench.core.imaging.minimum_norm.resolution import Kind, resolution_values
from workbench.steps.forward.head_models import Point
from workbench.steps.imaging.image import USUAL_METHOD, image
from workbench.steps.parameters.common import FROM_TO, Span, seconds
from workbench.steps.parameters.imaging import SuitedLoose
from workbench.steps.parameters.noise import NoiseOptions
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with
from workbench.study.steps.step import step

_OF_AN_AVERAGE = not_with("The estimate has its own.", estimate=SourceEstimate)

# An estimate's file holds no kernel, so a command starts from the average.
Linear = Annotated[
    SourceEstimate | Averages, Param("A linear estimate, or an average to image with forward.")
]


@parameter_group(("forward", "condition", "method", "noise", "baseline"))
class ItsImage(NoiseOptions):
    """How an average is imaged, where one is given in place of an estimate."""

    forward: Annotated[Forward | None, Param("An average's forward model.", advanced=True)] = None
    condition: Annotated[
        str | None,
        Param("An average's condition.", suggest="condition", advanced=True, blank="the only one"),
    ] = None
    method: Annotated[
        LinearMethod,
        Param(
            "How an average is imaged.",
            advanced=True,
            methods="linear",
            titles={"mne": "Minimum norm (MNE)"},
        ),
    ] = USUAL_METHOD
    noise: Annotated[
        Literal["auto", "fixed", "baseline"] | Covariance,
        Param(
            "An average's noise.",
            advanced=True,
            titles={
                "auto": "Automatic (measured)",
                "fixed": "Fixed levels",
                "baseline": "From the baseline",
            },
        ),
    ] = "auto"
    baseline: Annotated[
        Span | None,
        Param("An average's baseline.", "ms", parts=FROM_TO, blank="as is", advanced=True),
    ] = None
    _: KW_ONLY
    loose: Annotated[float | None, replace(get_args(SuitedLoose)[1], advanced=True)] = None

    def estimate(self, given: SourceEstimate | Averages) -> SourceEstimate:
        if isinstance(given, SourceEstimate):
            return given
        if self.forward is None:
            raise InputError("An average needs forward, to be imaged with. Or give an estimate.")
        return image.function(given, **vars(self))


@step("Resolution map", menu="Sources", label=lambda result: result.title)
def resolution(
    estimate: Linear,
    source: Annotated[
        int | None,
        Param(
            "The source's row, counted from 0.",
            minimum=0,
            blank="by the point",
            personal=True,
            otherwise="asked",
            label="Source number",
        ),
        not_with("The point chooses the source.", point=True),
    ] = None,
    point: Annotated[
        Point | None,
        Param(
            "Take the nearest source; MRI frame.",
            "mm",
            parts=("x", "y", "z"),
            blank="by the source number",
            personal=True,
            otherwise="asked",
        ),
    ] = None,
    kind: Annotated[
        Kind,
        Param(
            "point-spread is the image of a current at that source; cross-talk is how much a "
            "current anywhere leaks into that source's waveform.",
            label="Map",
            titles={"point-spread": "Point spread", "cross-talk": "Cross-talk"},
        ),
    ] = "point-spread",
    *,
    options: Annotated[ItsImage, _OF_AN_AVERAGE],
) -> SourceMap:
    """Map what a linear estimate can resolve at one source, in percent of the map's peak.

    Returns the point spread or the cross-talk at every source.
    """
    estimate = options.estimate(estimate)
    if not isinstance(estimate.activity, LinearActivity):
        raise InputError(
            f"{estimate.title} has no {kind} map: that needs a linear estimate, such as MNE, dSPM "
            "or sLORETA, as image made it. In place of an estimate's file, give the average and "
            "forward."
        )
    sources = estimate.sources
    row = chosen_row(sources, source, None if point is None else np.array(point) / 1e3)
    values = resolution_values(estimate.activity.operator, row, kind)
    if not values.any():
        raise InputError(f"No sensor sees source {row}. Choose another.")
    x, y, z = np.rint(sources.positions[row] * 1e3).astype(int)
    title = f"{estimate.method} {kind} at ({x}, {y}, {z}) mm"
    return SourceMap(sources, 100 * values / values.max(), title, "%", estimate.notes)


@step(
    "Corrected threshold",
    menu="Sources",
    label=lambda result: f"Threshold at p = {result.column('p')[0]:g}",
)
def corrected_threshold(
    estimate: Linear,
    p: Annotated[
        float,
        Param(
            "The chance that noise passes it anywhere.", label="Corrected p", minimum=0, maximum=1
        ),
    ] = 0.05,
    span: Annotated[
        Span | None, Param("The time that is searched.", "ms", parts=FROM_TO, blank="all")
    ] = None,
    *,
    options: Annotated[ItsImage, _OF_AN_AVERAGE],
) -> Table:
    """Find the threshold of a linear estimate, corrected for all its sources and samples.

    Returns one row, with the threshold in the unit that the estimate is shown in.
    """
    estimate = options.estimate(estimate)
    searched = seconds(span) if span else None
    threshold = significance.corrected_threshold(estimate, p, searched) * estimate.factor
    count = significance.samples_tested(estimate, searched)
    return Table(
        ("estimate", "p", "sources", "samples", "threshold", "unit"),
        ((estimate.title, p, len(estimate.sources), count, threshold, estimate.shown_unit),),
    )
