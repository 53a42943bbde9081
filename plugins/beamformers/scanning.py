"""What LCMV and DICS have in common: the channels, the power of each filter, and the map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench import api

from .cancelling import warn_of_cancelling
from .parameters import FilterOptions, Span

_FARTHEST = 0.015


@dataclass(frozen=True)
class Moments:
    """The white data's covariance or cross-spectra (rank, rank), from `samples` independent
    ones."""

    matrix: api.Array
    samples: float


def mended(
    recording: api.Recording, chosen: api.ChannelChoice, options: api.NoiseOptions
) -> api.Recording:
    """With the `chosen` bad channels marked, and those that look broken."""
    recording = chosen.marked(recording)
    return (
        api.without_broken_channels(recording, None, chosen.channels)
        if options.find_bad
        else recording
    )


def loading_note(filters: api.SpatialFilters, given: float | None) -> str:
    if given:
        return f"Loading {given:g}%"
    return f"Loading {100 * filters.floor / filters.spectrum.mean():.0f}% (from the data)"


def filters_of(
    problem: api.ImagingProblem, spans: Sequence[Moments], how: FilterOptions
) -> api.SpatialFilters:
    """One set of filters for all `spans`, which count equally.

    On a cortex, a source's positive direction is the outward one.
    """
    matrix = np.mean([each.matrix.real for each in spans], axis=0)
    samples = sum(each.samples for each in spans)
    share = how.loading and how.loading / 100
    filters = api.spatial_filters(problem, matrix, samples, share, how.orientation == "normal")
    if how.loading:
        warn_of_cancelling(problem, filters, matrix)
    if problem.sources.normals is None:
        return filters
    signs = np.where(np.vecdot(filters.directions, problem.forward.normals) < 0, -1, 1)[:, None]
    return replace(filters, weights=filters.weights * signs, directions=filters.directions * signs)


def powers(filters: api.SpatialFilters, moments: Moments) -> api.Array:
    """Each filter's output power (sources,), in units of the noise's."""
    return np.vecdot(filters.weights @ np.ascontiguousarray(moments.matrix.real), filters.weights)


def ratio(above: api.Array | float, below: api.Array) -> api.Array:
    """0 for the sources that no sensor sees."""
    return above / np.where(below > 0, below, np.inf)


def power_map(
    sources: api.SourceSpace,
    filters: api.SpatialFilters,
    spans: Sequence[Moments],
    normalisation: str,
    title: str,
    notes: tuple[str, ...],
    unit: str = "nAm²",
    per_noise: float = 1.0,
) -> api.SourceMap:
    """The power in one span, or its change from a second. Noise has the power `per_noise`."""
    values, *control = (powers(filters, each) for each in spans)
    if control:
        values, unit = 100 * ratio(values - control[0], control[0]), "%"
    elif normalisation == "noise":
        values, unit = values / per_noise, "× noise"
    else:
        values = 1e18 * ratio(values, filters.gains**2)
    return api.SourceMap(sources, values, title, unit, notes)


def nearest_source(sources: api.SourceSpace, point: Sequence[float]) -> int:
    """The row of the source at `point` (mm, MRI frame)."""
    distances = np.linalg.norm(sources.positions - np.array(point) / 1e3, axis=1)
    if not distances.min() <= max(_FARTHEST, sources.spacing):
        raise api.InputError(
            f"The nearest source is {distances.min() * 1e3:.0f} mm from {point_text(point)}. "
            "Give the point in mm, in the MRI frame."
        )
    return int(distances.argmin())


def point_text(point: Sequence[float]) -> str:
    return f"({', '.join(str(round(mm)) for mm in point)}) mm"


def span_text(span: Span) -> str:
    return f"{span[0]:z.0f} to {span[1]:z.0f} ms"


def joined(*parts: str | None) -> str:
    return ", ".join(filter(None, parts))
