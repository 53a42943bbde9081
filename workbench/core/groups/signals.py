"""The test between people of channels, regions or their pairs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from workbench.core.data import Array, Averages, Regions, Sensors
from workbench.core.data.group_tests import GroupTest
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, stage, warn
from workbench.core.groups.design import GroupPlan
from workbench.core.groups.people import Runs, about
from workbench.core.groups.readings import (
    Reading,
    SignalResult,
    TestedPart,
    on_one_helmet,
    reading_of,
    response_of,
)
from workbench.core.imaging.estimates.geometry import has_positions, neighbours
from workbench.core.signal.averaging.grand_average import rows_like
from workbench.core.statistics.clusters import Permuting, neighbour_lists, neighbours_of
from workbench.core.statistics.linear_model import linear_test

Span = tuple[float, float]
_OTHER_CLUSTERS = 10
_SAME_POINT = 0.05


class Extent(NamedTuple):
    """The times (s) and frequencies (Hz) to test, and how places are prepared and joined."""

    span: Span | None = None
    band: Span | None = None
    align: bool = True
    networks: bool = False
    allow_for_amounts: bool = True


def _check_sensors(owners: Sequence[str], every: Sequence[Sensors | None]) -> None:
    known = [(person, each) for person, each in zip(owners, every, strict=True) if each]
    for person, sensors in known[1:]:
        if rows_like(known[0][1], sensors) is None:
            raise InputError(
                f"{person} has other sensors or another compensation than {known[0][0]}. Test "
                "their sources or regions instead."
            )


def _shared_places(owners: Sequence[str], readings: Sequence[Reading]) -> list[Array]:
    """Where each reading has the signals that all have. They are matched by name."""
    keys = [[name.replace(" ", "").casefold() for name in each.names] for each in readings]
    places = [{key: place for place, key in enumerate(own)} for own in keys]
    shared = [key for key in keys[0] if all(key in own for own in places)]
    widest = max(range(len(keys)), key=lambda k: len(keys[k]))
    if len(shared) < len(keys[widest]):
        lost = [
            n for n, k in zip(readings[widest].names, keys[widest], strict=True) if k not in shared
        ]
        if len(shared) < max(len(keys[widest]) / 2, 1 + readings[0].is_matrix):
            worst = min(
                range(len(keys)), key=lambda k: len(places[k].keys() & places[widest].keys())
            )
            raise InputError(
                f"Only {len(shared)} of the {len(keys[widest])} signals of {owners[widest]} are in "
                f"everybody's results; {owners[worst]} has the fewest of them. Use the same "
                "channels or parcels for all, and rebuild bad channels first."
            )
        warn(f"Not tested, as not everybody has them: {listing(lost)}.")
    return [np.array([own[key] for key in shared]) for own in places]


def _shared_points(
    axes: Sequence[Array | None], within: Span | None, interval: float, what: str, factor: float
) -> list[Array]:
    """Where each axis has the points `within` that all have, at least `interval` apart."""
    known = [each for each in axes if each is not None]
    if not known:
        if within:
            raise InputError(f"These results have no {what} to choose from.")
        return [np.zeros(1, int)] * len(axes)
    step = min((float(np.diff(each).min()) for each in known if len(each) > 1), default=1e-6)
    near = _SAME_POINT * step
    low, high = max(each[0] for each in known) - near, min(each[-1] for each in known) + near
    told = f"{low * factor:.4g} to {high * factor:.4g}"
    is_cut = any(each[0] < low or each[-1] > high for each in known)
    if within:
        low, high = max(low, within[0] - near), min(high, within[1] + near)
    points = min((each[(each >= low) & (each <= high)] for each in known), key=len)
    if not len(points):
        shared = f" They share {told}." if within else ""
        raise InputError(f"The results have none of these {what} in common.{shared}")
    if is_cut and not within:
        note(f"The results cover different {what}. Only {told}, which all share, were tested.")
    if interval and len(points) > 1:
        points = points[:: max(round(interval / np.diff(points).mean()), 1)]
    found = [np.searchsorted(each, points - near).clip(max=len(each) - 1) for each in known]
    if any(np.abs(each[at] - points).max() > near for each, at in zip(known, found, strict=True)):
        raise InputError(
            f"The results are sampled at different {what}. Make all with the same settings, from "
            "data at one sampling rate."
        )
    return found


def _touching(regions: Regions) -> Array:
    """The pairs (n, 2) of regions that border on one another."""
    if not has_positions(regions.sources):
        return np.empty((0, 2), int)
    numbers = regions.painted(np.arange(1.0, len(regions.items) + 1)).astype(int) - 1
    pairs = np.unique(numbers[neighbours(regions.sources)], axis=0)
    return pairs[(pairs.min(axis=1) >= 0) & (pairs[:, 0] != pairs[:, 1])]


def _sharing_a_signal(pairs: Array, count: int) -> Array:
    """The pairs (n, 2) of `pairs` that join into networks (Zalesky et al. 2010)."""
    at = [np.flatnonzero((pairs == signal).any(axis=1)) for signal in range(count)]
    return np.vstack([own[np.transpose(np.triu_indices(len(own), 1))] for own in at])


def _readings(
    results: Sequence[SignalResult], owners: Sequence[str], choices: TestedPart, align: bool
) -> list[Reading]:
    _check_sensors(owners, [getattr(each, "sensors", None) for each in results])
    responses = []
    for person, each in zip(owners, results, strict=True):
        if isinstance(each, Averages):
            with about(person):
                responses.append(response_of(each, choices))
    readings, prepared = [], on_one_helmet(responses, choices, align) if responses else results
    for person, each in zip(owners, prepared, strict=True):
        with about(person):
            readings.append(reading_of(each, choices))
    return readings


def signals_test(
    results: Sequence[SignalResult],
    owners: Sequence[str],
    plan: GroupPlan,
    choices: TestedPart,
    extent: Extent,
    permuting: Permuting,
) -> GroupTest:
    """Test `results` of one type, each of one of `owners`, who are all in the `plan`."""
    with stage(0, 0.2):
        readings = _readings(results, owners, choices, extent.align)
    first, runs = (
        readings[0],
        Runs(plan, owners, np.array([each.amount for each in readings], float)),
    )
    quantity = runs.the_same("measure", [each.quantity for each in readings])
    runs.the_same("unit", [each.unit for each in readings])
    quantity = ", ".join(filter(None, (quantity, runs.condition([e.condition for e in readings]))))
    if extent.networks and not first.is_matrix:
        raise InputError("Only a matrix has networks.")
    if extent.allow_for_amounts and (bias := max((each.bias for each in readings), key=abs)):
        plan = runs.fair_plan(first.quantity, first.noun, bias)
    places = _shared_places(owners, readings)
    hertz, band = [each.frequencies for each in readings], extent.band or first.band
    bins = _shared_points(hertz, band, 0, "frequencies (Hz)", 1)
    times = [each.times for each in readings]
    samples = _shared_points(times, extent.span, first.interval, "times (ms)", 1e3)
    names = tuple(first.names[place] for place in places[0])
    pairs = np.array([*combinations(range(len(names)), 2)]) if first.is_matrix else None

    def read(number: int) -> Array:
        values = readings[number].read()
        if pairs is not None:
            return values[tuple(places[number][pairs].T)][:, None, None]
        return values[np.ix_(places[number], bins[number], samples[number])]

    shape = len(names if pairs is None else pairs), len(bins[0]), len(samples[0])
    with stage(0.2, 0.5):
        values = runs.stacked(shape, read)
    rows = None if first.rows is None else first.rows[places[0]]
    regions = first.regions and replace(first.regions, items=tuple(first.regions[n] for n in names))
    joined, how = np.empty((0, 2), int), "clusters of |t| > {:.2f}"
    if pairs is not None:
        joined = _sharing_a_signal(pairs, len(names)) if extent.networks else joined
        how = "networks of |t| > {:.2f}" if extent.networks else "the largest |t|"
    elif first.sensors and rows is not None:
        joined = np.argwhere(neighbours_of(first.sensors, rows))
    elif regions:
        joined = _touching(regions)
    with stage(0.5, 1):
        lists = neighbour_lists(joined, shape[0])
        mean, effect, found = linear_test(
            values.copy(), plan.model, lists, permuting, plan.needs_flips
        )
    leading = min(
        int((found.p_values <= permuting.alpha).sum()) + _OTHER_CLUSTERS, len(found.masses)
    )
    scores = [values[:, found.labels == k + 1].mean(axis=1, dtype=float) for k in range(leading)]
    noun = "points" if pairs is None else "pairs"
    corrected = f"Corrected over {found.t.size:,} {noun} by {how.format(found.threshold)}"
    return GroupTest(
        *(quantity, plan.design, names, first.unit, mean, effect),
        t=found.t,
        labels=found.labels,
        masses=found.masses,
        p_values=found.p_values,
        scores=np.reshape(scores, (leading, len(values))),
        threshold=found.threshold,
        alpha=permuting.alpha,
        times=None if first.times is None else first.times[samples[0]],
        frequencies=None if first.frequencies is None else first.frequencies[bins[0]],
        pairs=pairs,
        sensors=first.sensors,
        rows=rows,
        regions=regions,
        edges=None if first.edges is None else first.edges[bins[0]],
        notes=(*plan.notes(permuting), corrected, *runs.notes()),
    )
