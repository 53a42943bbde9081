"""Results of a group: taken from the subjects' studies, averaged and tested."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from workbench.core.data import Array, Averages, SourceEstimate, SourceMap
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import stage, warn
from workbench.core.imaging.estimates import geometry as space
from workbench.core.imaging.estimates.arithmetic import (
    as_estimate,
    samples_of,
    shared_samples,
    weighted_sum,
)
from workbench.core.imaging.estimates.group_clusters import (
    ClusteredActivity,
    cluster_table,
    flips_used,
    sign_flip_test,
)
from workbench.core.signal.averaging import grand_average as averaging
from workbench.io.deidentify.headers import anonymous_header
from workbench.io.files.study_folders import DATABASE
from workbench.steps.imaging.estimates import (
    Magnitudes,
    OwnForward,
    OwnSubject,
    on_shared_sources,
    placed,
)
from workbench.steps.parameters.common import FROM_TO, Alpha, FormingP, RandomSeed, Span, seconds
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step
from workbench.study.study import Study

_MOST_BYTES = 1.5e9
FEWEST_SUBJECTS = 3
_CLUSTERS_IN_NOTES = 10


@step("Take from another study", menu="Average")
def from_study(
    study: Annotated[Path, Param("The study's folder, or the study.sqlite in it.")],
    result: Annotated[str, Param("The result's name there, or its number.")],
) -> Any:
    """Copy a result of another study, with its adjustments and without its single trials."""
    study = study.parent if study.name == DATABASE else study
    with Study.open(study, read_only=True) as other:
        items = [each for each in other.graph if each.label == result]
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
        Param("First move the heads to one position in the helmet.", formerly=lambda _: False),
    ] = True,
) -> Averages:
    """Average conditions of the same name over subjects, with equal weights.

    A subject's bad channels are left out of the mean. The standard error is that between subjects.
    The sensors are the first subject's, and the head position is the most central one.
    """
    if len(subjects) < 2:
        raise InputError("Choose the averages of two subjects at least.")
    mean = averaging.grand_average(averaging.aligned(subjects) if align else subjects)
    sensors = mean.sensors
    if sensors.header is not None:  # The group's file must not bear the first subject's name.
        sensors = replace(sensors, header=anonymous_header(sensors, lambda _name: ""))
    return Averages(tuple(replace(each, sensors=sensors) for each in mean.conditions))


@step("Cluster test over subjects", menu="Sources", label=lambda result: result.title)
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
    masked: Annotated[bool, Param("Show t in significant clusters alone.")] = True,
    spacing: Annotated[
        float,
        Param("Of the template's sources, if the subjects' differ.", "mm", minimum=2, maximum=50),
    ] = 7,
    random_seed: RandomSeed = 0,
    subject: OwnSubject = None,
    forward: OwnForward = None,
) -> SourceEstimate:
    """Test whether two conditions differ over subjects, corrected over all sources and times.

    The result is Student's t of the differences. If the subjects' sources differ, each is first
    morphed to the template. A p holds for a cluster as a whole, and not for its borders.
    """
    count = len(estimates)
    _check_design(estimates, versus, magnitudes)
    given = [placed(each, subject, forward) for each in (*estimates, *versus)]
    with stage(0, 0.3):
        shared = list(map(as_estimate, on_shared_sources(given, spacing)))
    pairs = space.neighbours(shared[0].sources)
    names = [
        listing(dict.fromkeys(e.condition for e in part), 2)
        for part in (shared[:count], shared[count:])
    ]
    # The sum is never read: it checks units, methods and times, and describes the result.
    whole = as_estimate(weighted_sum(shared, [1.0] * len(shared), "", magnitudes))
    timed = isinstance(estimates[0], SourceEstimate)
    start, stop = samples_of(whole, *(seconds(span) if span and timed else (None, None)))
    with stage(0.3, 0.5):
        values = _differences(shared, count, start, stop, magnitudes)
    flips = flips_used(count, permutations)
    if (flips + 1) * alpha < 1 - 1e-9:
        warn(
            f"With {count} subjects and {flips} flips, p cannot fall below {1 / (flips + 1):.3g}, "
            f"so no cluster can reach {alpha:g}."
        )
    with stage(0.5, 1):
        found = sign_flip_test(values, pairs, forming_p, permutations, random_seed)
    test = replace(
        whole,
        activity=ClusteredActivity(*found[:4], alpha, masked),
        start=whole.start + start / whole.sfreq,
        n_samples=stop - start,
        method=f"t of {whole.method}" if whole.method else "t",
        condition=" \u2212 ".join(filter(None, names)),
        unit="",
        signed=True,
        comparison=bool(versus) or whole.comparison,
        head_to_mri=None,
    )
    exact = "all" if flips == 2 ** (count - 1) - 1 else "random"
    design = (
        f"{count} subjects, {flips} sign flips ({exact}), clusters of |t| > {found.threshold:.2f}"
    )
    significant = int((found.p_values <= alpha).sum())
    if not significant:
        warn(f"No cluster is significant: the least p is {found.p_values.min(initial=1):.3g}.")
    listed = cluster_table(test, min(significant, _CLUSTERS_IN_NOTES)).rows
    lines = [
        f"Cluster {number}: p = {p:.3g}, {size} sources"
        + f", {begin:g} to {end:g} ms" * timed
        + f", peak at {place}" * bool(place)
        for number, p, _, _, size, begin, end, place, *_ in listed
    ]
    return replace(test, notes=(design, f"Clusters with p ≤ {alpha:g}: {significant}", *lines))


def _check_design(
    first: Sequence[SourceEstimate | SourceMap],
    second: Sequence[SourceEstimate | SourceMap],
    magnitudes: bool,
) -> None:
    if len(first) < FEWEST_SUBJECTS:
        raise InputError(
            f"A test needs {FEWEST_SUBJECTS} subjects, and 6 to reach a p of 0.05. Give more."
        )
    if second and len(second) != len(first):
        raise InputError(
            f"There are {len(first)} estimates but {len(second)} in versus. The test is paired: "
            "give both conditions of each subject, in the same order."
        )
    if len({type(each) for each in (*first, *second)}) > 1:
        raise InputError("Maps and estimates do not mix. Take a source map of each estimate first.")
    if not second and (magnitudes or not any(as_estimate(each).signed for each in first)):
        raise InputError(
            "Magnitudes are above zero even in noise. Give another condition in versus, or test "
            "contrasts."
        )


def _differences(
    shared: list[SourceEstimate], count: int, start: int, stop: int, magnitudes: bool
) -> Array:
    """(subjects, sources, samples): the first `count` estimates, less any others."""
    shape = count, len(shared[0].sources), stop - start
    if (size := 4.0 * np.prod(shape, dtype=float)) > _MOST_BYTES:
        raise InputError(
            f"The test would take {size / 1e9:.1f} GB. Choose a shorter span, or fewer sources."
        )
    values = np.zeros(shape, np.float32)
    for number, (each, offset) in enumerate(zip(shared, shared_samples(shared)[0], strict=True)):
        with stage(number / len(shared), (number + 1) / len(shared)):
            for first, block in each.blocks(start + offset, stop + offset):
                if not np.isfinite(block).all():
                    raise InputError(
                        f"Subject {number % count + 1} has values that are no numbers. Leave it "
                        "out."
                    )
                at, sign = first - start - offset, 1 if number < count else -1
                values[number % count, :, at : at + block.shape[1]] += sign * (
                    np.abs(block) if magnitudes else block
                )
    return values
