"""What is made of source estimates: projections, maps, peaks, contrasts, morphs and averages."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.anatomy.source_spaces.placing import cortical_space, volume_space
from workbench.core.data import Anatomy, Forward, SourceEstimate, SourceMap, SourceSpace, Table
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.imaging.estimates import arithmetic
from workbench.core.imaging.estimates import geometry as space
from workbench.core.imaging.estimates.arithmetic import OverTime, Values, as_estimate
from workbench.core.imaging.estimates.morphing import (
    check_spheres,
    morphed_to,
    on_shared_sources,
    with_caveats,
)
from workbench.core.imaging.estimates.peaks import peak_rows, peak_table
from workbench.core.imaging.mce import surface
from workbench.io.anatomy.template import template
from workbench.io.fif.source_spaces import node_numbers
from workbench.steps.forward.sources import tell_caveat, with_cortex
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with
from workbench.study.steps.step import step
from workbench.study.steps.wording import how_many

Imaged = Annotated[SourceEstimate | SourceMap, Param("A source estimate or a source map.")]
OwnSubject = Annotated[
    Anatomy | None,
    Param(
        "The subject, for the surfaces, labels and MNI coordinates that a file lacks.",
        blank="its own",
        advanced=True,
    ),
]
OwnForward = Annotated[
    Forward | None,
    Param(
        "The forward model, for the positions that an .stc file lacks.",
        blank="its own",
        advanced=True,
    ),
]
Until = Annotated[float | None, Param("The end of a span from time.", "ms", blank="one sample")]
Magnitudes = Annotated[bool, Param("Drop the signs of the values first.", label="Ignore the signs")]


def located(sources: SourceSpace, subject: Anatomy | None, forward: Forward | None) -> SourceSpace:
    """Sources from a file, with what their forward model and their subject add."""
    if forward:
        known = forward.sources
        if not known.vertices:
            known = replace(known, nodes=node_numbers(known))
        sources = space.among(sources, known)
    if subject:
        with stage(0, 0):
            subject = with_cortex(subject) if sources.vertices else subject
        sources = space.within_subject(sources, subject)
    return sources


def placed(result: Values, subject: Anatomy | None, forward: Forward | None) -> Values:
    sources = located(result.sources, subject, forward)
    tell_caveat(sources.anatomy)
    return replace(result, sources=sources)


def span_in(
    result: SourceEstimate | SourceMap, time: float | None, until: float | None
) -> tuple[int, int]:
    """The samples that `time` and `until` (ms) mean. A map has its one, whatever they are."""
    if isinstance(result, SourceMap):
        return 0, 1
    return arithmetic.samples_of(result, time and time / 1e3, until and until / 1e3)


def _title(result: SourceEstimate | SourceMap) -> str:
    return result.title


@step(
    "Place an estimate",
    menu="Sources",
    label=lambda new: f"{new.title} on {new.sources.anatomy.name}",
)
def place_estimate(
    estimate: Imaged,
    subject: Annotated[
        Literal["template"] | Anatomy | None,
        Param(
            "Whose cortex it lies on; the template's is fsaverage5.",
            blank="the forward model's",
            titles={"template": "The template"},
        ),
    ] = None,
    forward: Annotated[
        Forward | None,
        Param("The forward model that it was made with. A lattice needs it.", blank="not known"),
    ] = None,
) -> SourceEstimate | SourceMap:
    """Put the values of an .stc file, which has only vertex numbers, on their subject's brain.

    Numbers that cannot be that subject's are refused. Returns the estimate with its positions.
    """
    anatomy = template() if isinstance(subject, str) else subject
    if not (anatomy or forward):
        raise InputError("Give the subject, or the forward model, that the estimate was made with.")
    return placed(estimate, anatomy, forward)


@step("Project to surface", menu="Sources", label=lambda result: result.title)
def project_to_surface(
    estimate: SourceEstimate,
    onto: Annotated[
        Literal["brain", "cortex"],
        Param(
            "brain is its smooth outline; cortex is the subject's own, or else the template's "
            "fitted to the skull.",
            titles={"brain": "The brain's outline", "cortex": "The cortex"},
        ),
    ] = "brain",
    centre: Annotated[
        tuple[float, float, float] | None,
        Param(
            "Where the radii start, in the MRI frame.",
            "mm",
            parts=("x", "y", "z"),
            blank="of a sphere fitted to the brain",
            advanced=True,
            personal=True,
            otherwise="recomputed",
        ),
    ] = None,
    subject: OwnSubject = None,
    forward: OwnForward = None,
) -> SourceEstimate:
    """Show currents on the surface above them, carried outwards along radii of the head.

    This is the usual picture of a minimum current estimate. Currents on one radius add up. Returns
    an estimate whose sources lie on that surface.
    """
    surface.check_currents(estimate)
    sources = located(estimate.sources, subject, forward)
    surface.check_within(sources, subject)
    anatomy, outline = sources.anatomy, surface.brain_outline(sources)
    origin = surface.outline_centre(outline) if centre is None else np.array(centre) / 1e3
    with stage(0, 0.5):
        target = surface.brain_sources(anatomy, outline, origin)
        if onto == "cortex":
            anatomy = with_cortex(anatomy)
            target = surface.cortex_sources(anatomy, sources.spacing)
    tell_caveat(target.anatomy)
    with stage(0.5, 1):
        return surface.projected(replace(estimate, sources=sources), target, origin)


@step("Source map", menu="Sources", label=_title)
def source_map(
    estimate: SourceEstimate,
    time: Annotated[
        float | None, Param("The time, or the start of a span.", "ms", blank="the strongest")
    ] = None,
    until: Until = None,
    measure: Annotated[
        OverTime,
        Param(
            "Over a span: the mean, the root mean square or the largest magnitude.",
            label="Over the span",
            titles={"rms": "Root mean square", "max": "Largest magnitude"},
        ),
        only_with("There is one sample. Give the end of a span first.", until=True),
    ] = "mean",
    subject: OwnSubject = None,
    forward: OwnForward = None,
) -> SourceMap:
    """Take one value for each source from an estimate, at a time or over a span.

    Returns a map in the unit that the estimate is shown in.
    """
    estimate = placed(estimate, subject, forward)
    start, stop = span_in(estimate, time, until)
    if time is None and until is None:
        values, samples = arithmetic.extremes(estimate, start, stop)
        start = int(samples[np.abs(values).argmax()])
        stop = start + 1
    return replace(arithmetic.span_map(estimate, start, stop, measure), notes=estimate.notes)


@step(
    "Source peaks",
    menu="Sources",
    version=2,
    label=lambda table: how_many(len(table), "source peak", "source peaks"),
)
def source_peaks(
    estimate: Imaged,
    time: Annotated[
        float | None, Param("The time, or the start of a span.", "ms", blank="all times")
    ] = None,
    until: Until = None,
    threshold: Annotated[
        float, Param("The least magnitude, in the unit that is shown.", minimum=0)
    ] = 0,
    separation: Annotated[
        float,
        Param(
            "Pass over a peak this near to a stronger one.",
            "mm",
            minimum=0,
            label="Least separation",
        ),
    ] = 20,
    most: Annotated[int, Param("The number of peaks.", minimum=1, label="Most peaks")] = 10,
    subject: OwnSubject = None,
    forward: OwnForward = None,
) -> Table:
    """List the strongest places, with their labels and their MRI, MNI and head coordinates.

    Over a span, each source counts with its largest magnitude, and the time of that is given.
    Returns a row for each peak, the strongest first.
    """
    whole = as_estimate(placed(estimate, subject, forward))
    space.check_positions(whole.sources)
    with stage(0, 0.9):
        values, samples = arithmetic.extremes(whole, *span_in(estimate, time, until))
    values *= whole.factor
    with stage(0.9, 1):
        rows = peak_rows(whole.sources, values, threshold, separation / 1e3, most)
    if not rows:
        warn(f"There is no peak: the largest magnitude is {np.abs(values).max():.3g}.")
    times = whole.start + samples / whole.sfreq if isinstance(estimate, SourceEstimate) else None
    head_to_mri = forward.head_to_mri if forward else whole.head_to_mri
    return peak_table(whole, rows, values, times, head_to_mri)


@step("Contrast", menu="Sources", label=_title)
def contrast(
    first: Imaged,
    second: Annotated[
        SourceEstimate | SourceMap, Param("What is subtracted from the first.", label="Minus")
    ],
    magnitudes: Magnitudes = False,
) -> SourceEstimate | SourceMap:
    """Subtract one estimate or map from another, source by source.

    Returns the first less the second, as an estimate or a map like them.
    """
    if not space.same_sources(first.sources, second.sources):
        raise InputError(
            f"The two are on different sources ({len(first.sources)} and {len(second.sources)}). "
            "Make both with one forward model, or morph both to one subject."
        )
    tell_caveat(first.sources.anatomy)
    one, other = as_estimate(first), as_estimate(second)
    alike = one.method == other.method
    name = " \u2212 ".join((alike and each.condition) or each.title for each in (one, other))
    return arithmetic.weighted_sum([first, second], [1.0, -1.0], name, magnitudes)


def morph_target(
    origin: SourceSpace, to: Anatomy | None = None, spacing: float | None = None
) -> SourceSpace:
    """Return sources of the kind of `origin` in `to`, or in the template, `spacing` (mm) apart."""
    if origin.vertices:
        return cortical_space(with_cortex(to or template()), spacing and spacing / 1e3)
    space.check_positions(origin)
    return volume_space(to or template(), spacing / 1e3 if spacing else space.spacing_of(origin))


@step(
    "Morph",
    menu="Sources",
    label=lambda result: f"{result.title}, on {result.sources.anatomy.name}",
)
def morph(
    source_map: Annotated[
        SourceMap | SourceEstimate, Param("A source map or a source estimate.", label="Image")
    ],
    to: Annotated[
        Anatomy | None,
        Param("The subject to morph to.", blank="the template", anyones=True, label="Onto"),
    ] = None,
    subject: OwnSubject = None,
    spacing: Annotated[
        float | None,
        Param(
            "Between the result's sources. By default every vertex, or the lattice's own.",
            "mm",
            minimum=2,
            maximum=50,
            blank="automatic",
        ),
    ] = None,
    smooth: Annotated[
        int,
        Param(
            "First average each vertex with its neighbours this often.",
            minimum=0,
            maximum=50,
            label="Smoothing steps",
        ),
    ] = 0,
    forward: OwnForward = None,
) -> SourceMap | SourceEstimate:
    """Carry a map or an estimate to another subject.

    A cortex goes by FreeSurfer's registration spheres, and a lattice by MNI coordinates. Returns
    the same kind of result on that subject's sources.
    """
    result = placed(source_map, subject, forward)
    check_spheres(result.sources)
    with stage(0, 0.5):
        target = with_caveats(morph_target(result.sources, to, spacing), [result.sources])
    with stage(0.5, 1):
        return morphed_to(result, target, smooth)


@step("Average over subjects", menu="Sources", label=_title)
def average_sources(
    estimates: Annotated[
        Sequence[SourceEstimate | SourceMap], Param("Source estimates, or source maps.")
    ],
    magnitudes: Magnitudes = False,
    name: Annotated[str | None, Param("The name of the result.", blank="automatic")] = None,
) -> SourceEstimate | SourceMap:
    """Average estimates or maps with equal weights.

    If their sources differ, each is first morphed to the template. Returns their mean, as an
    estimate or a map like them.
    """
    if len(estimates) < 2:
        raise InputError("An average needs at least two estimates or maps.")
    results = on_shared_sources(estimates, morph_target)
    conditions = {as_estimate(each).condition for each in results}
    shared = conditions.pop() if len(conditions) == 1 else ""
    name = name or f"{shared}, mean of {len(results)}".removeprefix(", ")
    return arithmetic.weighted_sum(results, [1 / len(results)] * len(results), name, magnitudes)
