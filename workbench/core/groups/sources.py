"""The test between people of source estimates or maps."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, SourceEstimate, SourceMap
from workbench.core.data.estimate import CURRENT
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.groups.design import GroupPlan
from workbench.core.groups.people import Runs
from workbench.core.groups.readings import decibels
from workbench.core.groups.signals import Extent
from workbench.core.imaging.estimates.arithmetic import (
    as_estimate,
    samples_of,
    shared_samples,
    weighted_sum,
)
from workbench.core.imaging.estimates.geometry import neighbours
from workbench.core.imaging.estimates.group_clusters import estimate_of_clusters
from workbench.core.statistics.clusters import Permuting, neighbour_lists
from workbench.core.statistics.linear_model import linear_test


def sources_test(
    results: Sequence[SourceEstimate | SourceMap],
    owners: Sequence[str],
    plan: GroupPlan,
    extent: Extent,
    permuting: Permuting,
    magnitudes: bool,
    masked: bool,
) -> SourceEstimate:
    """Return t on the sources that `results` share. Each is of one of `owners`, all in the `plan`.

    If `masked`, t is 0 outside the significant clusters.
    """
    shared, timed = list(map(as_estimate, results)), isinstance(results[0], SourceEstimate)
    runs = Runs(plan, owners, np.array([each.trials for each in shared], float))
    method = runs.the_same("method", [each.method for each in shared])
    runs.the_same("unit", [each.shown_unit for each in shared])
    # A file's condition is its name, and a map's is its title, with the time of its own peak.
    names = [each.condition for each in shared]
    condition = runs.condition(names) if method else names[0] * (len(set(names)) == 1)
    # The sum is never read: it checks signs and times, and describes the result.
    whole = as_estimate(weighted_sum(shared, [1.0] * len(shared), "", magnitudes))
    is_linear = whole.signed and (
        (whole.unit == CURRENT and not whole.comparison) or not runs.amounts.all()
    )
    if extent.allow_for_amounts and not is_linear and (timed or runs.amounts.all()):
        # In units of the noise a response grows with the trials; in others the noise shrinks.
        plan = runs.fair_plan(method or "A magnitude", "trials", -0.5 if whole.unit else 0.5)
    start, stop = samples_of(whole, *(extent.span if extent.span and timed else (None, None)))
    offsets, is_power = shared_samples(shared)[0], "²" in whole.unit and not whole.signed

    def read(number: int) -> Array:
        each, offset = shared[number], offsets[number]
        values = np.hstack([block for _, block in each.blocks(start + offset, stop + offset)])
        if not np.isfinite(values).all():
            raise InputError("It has values that are no numbers.")
        values = (np.abs(values) if magnitudes else values).astype(float) * each.factor
        return (decibels(values) if is_power else values)[:, None]

    lists = neighbour_lists(neighbours(whole.sources), len(whole.sources))
    with stage(0, 0.2):
        values = runs.stacked((len(whole.sources), 1, stop - start), read)
    with stage(0.2, 1):
        found = linear_test(values, plan.model, lists, permuting, plan.needs_flips).clusters
    found = found._replace(t=found.t[:, 0], labels=found.labels[:, 0])
    whole = replace(
        whole, condition=": ".join(filter(None, (condition, plan.design.title))), comparison=True
    )
    clusters = f"Clusters of |t| > {found.threshold:.2f}" + ", of power in dB" * is_power
    notes = (*plan.notes(permuting), clusters, *runs.notes())
    return estimate_of_clusters(
        whole, start, found, permuting.alpha, masked, timed, notes, plan.design.direction
    )
