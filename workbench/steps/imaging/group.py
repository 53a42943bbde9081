"""Results of a group: taken from the subjects' studies, averaged and tested."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from workbench.core.data import Averages, SourceEstimate, SourceMap
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import stage
from workbench.core.imaging.estimates.group_clusters import check_design, subjects_test
from workbench.core.imaging.estimates.morphing import on_shared_sources
from workbench.core.signal.averaging import grand_average as averaging
from workbench.core.statistics.clusters import Permuting
from workbench.io.deidentify.headers import anonymous_header
from workbench.io.files.study_folders import DATABASE
from workbench.steps.imaging.estimates import (
    Magnitudes,
    OwnForward,
    OwnSubject,
    morph_target,
    placed,
)
from workbench.steps.parameters.common import FROM_TO, Alpha, FormingP, RandomSeed, Span, seconds
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step
from workbench.study.study import Study


@step("Take from another study", menu="Average")
def from_study(
    study: Annotated[Path, Param("The study's folder, or the study.sqlite in it.")],
    result: Annotated[str, Param("The result's name there, or its number.")],
) -> Any:
    """Copy a result of another study, with its adjustments and without its single trials.

    Returns that result, of whatever type it is.
    """
    study = study.parent if study.name == DATABASE else study
    with Study.open(study, read_only=True) as other:
        items = other.graph.called(result)
        items = items or [each for each in other.graph if str(each.number) == result]
        if not items:
            raise unknown(f"result of {study.name}", result, [each.label for each in other.graph])
        if len(items) > 1:
            numbers = listing(each.number for each in items)
            raise InputError(f"{study.name} has several {result!r}. Give a number: {numbers}.")
        item = other.graph.chain(items[0])[-1]
        if other.is_stale(item):
            raise InputError(f"{item.label} is stale in {study.name}. Recompute it there first.")
        taken = other.result(item)
    if isinstance(taken, Averages):
        return Averages(tuple(replace(each, epochs=None) for each in taken.conditions))
    return taken


@step(
    "Grand average",
    menu="Average",
    label=lambda averages: f"Grand average: {listing(averages.names, 3)}",
)
def grand_average(
    subjects: Annotated[Sequence[Averages], Param("The averages of each subject.", anyones=True)],
    align: Annotated[
        bool,
        Param(
            "First move the heads to one position in the helmet.",
            formerly=lambda _: False,
            label="Align the head positions",
        ),
    ] = True,
) -> Averages:
    """Average conditions of the same name over subjects, with equal weights.

    A subject's bad channels are left out of the mean. The standard error is that between subjects.
    The sensors are the first subject's, and the head position is the most central one. Returns one
    average for each name.
    """
    if len(subjects) < 2:
        raise InputError("Choose the averages of two subjects at least.")
    mean = averaging.grand_average(averaging.aligned(subjects) if align else subjects)
    sensors = mean.sensors
    if sensors.header is not None:  # The group's file must not bear the first subject's name.
        sensors = replace(sensors, header=anonymous_header(sensors, lambda _name: ""))
    return Averages(tuple(replace(each, sensors=sensors) for each in mean.conditions))


@step("Cluster test over subjects", menu="Statistics", label=lambda result: result.title)
def source_cluster_test(
    estimates: Annotated[
        Sequence[SourceEstimate | SourceMap], Param("One estimate or map for each subject.")
    ],
    versus: Annotated[
        Sequence[SourceEstimate | SourceMap],
        Param("The same subjects' other condition, in the same order.", blank="zero"),
    ] = (),
    span: Annotated[
        Span | None, Param("The times to test.", "ms", parts=FROM_TO, blank="all")
    ] = None,
    magnitudes: Magnitudes = False,
    permutations: Annotated[
        int, Param("How many times the signs are flipped, at most.", minimum=19, maximum=1_000_000)
    ] = 1000,
    alpha: Alpha = 0.05,
    forming_p: FormingP = 0.05,
    masked: Annotated[
        bool, Param("Show t in significant clusters alone.", label="Show significant clusters only")
    ] = True,
    spacing: Annotated[
        float,
        Param(
            "Between the template's sources, if the subjects' differ.", "mm", minimum=2, maximum=50
        ),
    ] = 7,
    random_seed: RandomSeed = 0,
    subject: OwnSubject = None,
    forward: OwnForward = None,
) -> SourceEstimate:
    """Test whether two conditions differ over subjects, corrected over all sources and times.

    Returns Student's t of the differences. If the subjects' sources differ, each is first
    morphed to the template. A p holds for a cluster as a whole, and not for its borders.
    """
    check_design(estimates, versus, magnitudes)
    given = [placed(each, subject, forward) for each in (*estimates, *versus)]
    with stage(0, 0.3):
        shared = on_shared_sources(given, lambda origin: morph_target(origin, None, spacing))
    permuting = Permuting(permutations, alpha, forming_p, random_seed)
    return subjects_test(
        shared, len(estimates), span and seconds(span), magnitudes, permuting, masked
    )
