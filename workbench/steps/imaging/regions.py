"""Regions of a source space, and their waveforms."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from workbench.core.data import (
    Array,
    Forward,
    Regions,
    SourceEstimate,
    SourceMap,
    SourceSpace,
    Waveforms,
)
from workbench.core.data.power_change import PERCENT, as_rises
from workbench.core.errors import InputError
from workbench.core.feedback import stage, tracked, warn
from workbench.core.imaging.estimates.arithmetic import extremes
from workbench.core.imaging.estimates.geometry import Ruler, neighbours
from workbench.core.imaging.regions import making as core
from workbench.core.imaging.regions.waveforms import (
    MODE_TITLES,
    Mode,
    are_signed,
    chosen_mode,
    waveforms_of,
)
from workbench.steps.forward.sources import tell_caveat
from workbench.steps.imaging.estimates import (
    OwnForward,
    OwnSubject,
    Until,
    located,
    placed,
    span_in,
)
from workbench.steps.parameters.common import FROM_TO, Span, split_names
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import step

_WITH_A_THRESHOLD = only_with("This is for a threshold.", threshold=True)
_UNLESS_A_MAP = not_with("A map has no times.", within=SourceMap)


def _label(regions: Regions) -> str:
    return regions.names[0] if len(regions.items) == 1 else f"{len(regions.items)} regions"


@step("Region", menu="Sources", label=_label)
def region(
    within: Annotated[
        SourceEstimate | Forward | SourceMap | SourceSpace,
        Param("The estimate, forward model or map whose sources are chosen from."),
    ],
    labels: Annotated[
        Sequence[str],
        Param(
            "Names in the parcellation (superiortemporal-lh), patterns, or * for them all.",
            label="Parcels",
            blank="not by parcel",
        ),
    ] = (),
    centre: Annotated[
        tuple[float, float, float] | None,
        Param(
            "A point in the MRI frame.",
            "mm",
            parts=("x", "y", "z"),
            personal=True,
            otherwise="asked",
            blank="not by place",
        ),
    ] = None,
    radius: Annotated[
        float,
        Param("Around the centre; on a cortex, along its surface.", "mm", minimum=0.1, maximum=300),
        only_with("This is for a centre, or for soft edges.", centre=True, smooth=True),
    ] = 10,
    smooth: Annotated[
        bool,
        Param(
            "Let the weights fall off as a Gaussian whose width is the radius.", label="Soft edges"
        ),
    ] = False,
    patch: Annotated[
        Sequence[int],
        Param(
            "The numbers of sources, from 0.",
            minimum=0,
            advanced=True,
            personal=True,
            otherwise="asked",
            label="Source numbers",
            blank="not by number",
        ),
    ] = (),
    threshold: Annotated[
        float | None,
        Param(
            "Keep the sources of at least this magnitude, in the unit that is shown.",
            minimum=0,
            blank="no threshold",
        ),
    ] = None,
    time: Annotated[
        float | None,
        Param("When the threshold applies.", "ms", blank="at any time"),
        _WITH_A_THRESHOLD,
        _UNLESS_A_MAP,
    ] = None,
    name: Annotated[
        str | None, Param("Join all that is chosen under this name.", blank="automatic")
    ] = None,
    until: Annotated[Until, _WITH_A_THRESHOLD, _UNLESS_A_MAP] = None,
    split: Annotated[
        bool, Param("Make a region of each connected part.", label="Split into connected parts")
    ] = False,
    subject: OwnSubject = None,
    forward: OwnForward = None,
    by_factor: Annotated[
        bool,
        Param(
            "For a change of power in %: a fall counts as the rise by its factor, -50 as 100.",
            label="Count a fall like a rise",
        ),
        _WITH_A_THRESHOLD,
    ] = False,
) -> Regions:
    """Choose sources by label, around a point, as a patch or by a threshold.

    Each label, the centre and the patch give a region. A threshold narrows them down, or alone
    gives one of its own. Returns the regions, each with a weight for its sources.
    """
    own = within if isinstance(within, SourceSpace) else within.sources
    sources = located(own, subject, forward)
    tell_caveat(sources.anatomy)
    items = core.listed_regions(sources, split_names(labels), patch)
    values = np.ones(len(sources))
    if threshold is not None:
        with stage(0, 0.5):
            values, unit = _strongest(within, time, until)
        if by_factor:
            if unit != PERCENT:
                raise InputError("Only a change of power in % is thresholded by factor.")
            values = np.sign(values) * as_rises(values)
        if not (items or centre):
            items = [core.of_weights(f"Above {threshold:g} {unit}".strip(), np.ones(len(sources)))]
            items = core.above(items, values, threshold)
            threshold = None
    if smooth and items:
        ruler = Ruler(sources)
        with stage(0.5, 1):
            items = [core.softened(ruler, each, radius / 1e3) for each in tracked(items)]
    if centre:
        items.append(core.around(sources, np.array(centre) / 1e3, radius / 1e3, smooth))
    if not items:
        raise InputError("A region needs labels, a centre, a patch or a threshold.")
    if threshold is not None:
        items = core.above(items, values, threshold)
    if name := (name or "").strip():
        items = [core.joined(items, name, len(sources))]
    if split:
        pairs = neighbours(sources)
        items = [part for each in items for part in core.clusters(pairs, each, values)]
        if not (name or labels):
            items = [core.named_by_peak(sources, each, values) for each in items]
    return Regions(sources, core.uniquely_named(items))


def _strongest(within: object, time: float | None, until: float | None) -> tuple[Array, str]:
    if isinstance(within, SourceMap):
        return within.values, within.unit
    if not isinstance(within, SourceEstimate):
        raise InputError("A threshold needs values. Give an estimate or a map as within.")
    return extremes(within, *span_in(within, time, until))[0] * within.factor, within.shown_unit


@step("Region waveforms", menu="Sources", label=lambda result: result.title)
def region_waveforms(
    estimate: SourceEstimate,
    regions: Annotated[Sequence[Regions], Param("Regions, or .label, .annot or .csv files.")],
    mode: Annotated[
        Mode,
        Param(
            "aligned is the mean current, with that of opposite banks turned the same way, and "
            "pca the strongest pattern. auto is aligned for signed currents, and otherwise mean. "
            "sum is the total current, which suits MCE.",
            label="Combine by",
            titles={
                "aligned": "Aligned mean",
                "pca": "Strongest pattern (PCA)",
                "rms": "Root mean square",
                "max": "Largest magnitude",
            },
        ),
    ] = "auto",
    span: Annotated[
        Span | None, Param("The times to keep.", "ms", parts=FROM_TO, blank="all")
    ] = None,
    subject: OwnSubject = None,
    forward: OwnForward = None,
) -> Waveforms:
    """Give each region one time course, from those of its sources and their weights.

    Returns a waveform for each region, in the unit that the estimate is shown in.
    """
    if not regions:
        raise InputError("Waveforms need regions. Make some with the step region.")
    estimate = placed(estimate, subject, forward)
    found = [item for each in regions for item in core.regions_on(each, estimate.sources).items]
    items, used = core.uniquely_named(found), chosen_mode(estimate, mode)
    if mode == "auto" and estimate.signed and not estimate.method:
        advice = "for a contrast, use the mode mean"
        if used == "mean":
            advice = "to align those of currents, give subject or forward"
        warn(f"The file does not say what its signs mean: {advice}.")
    start, stop = span_in(estimate, *(span or (None, None)))
    return Waveforms(
        f"{estimate.title}: {MODE_TITLES[used]}",
        tuple(each.name for each in items),
        waveforms_of(estimate, items, used, start, stop) * estimate.factor,
        estimate.sfreq,
        estimate.start + start / estimate.sfreq,
        estimate.shown_unit,
        estimate.notes,
        estimate.trials,
        are_signed(estimate, used),
        imaged.sensors.band if (imaged := getattr(estimate.activity, "data", None)) else None,
    )
