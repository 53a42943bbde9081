"""From the sources of a late response to its sites, each apart from the others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.core.clinical.mapping.evidence import DEEPEST, hemisphere_of
from workbench.core.clinical.mapping.sources import LateSources, excess
from workbench.core.data import Array, Dipoles, Evoked
from workbench.core.data.dipoles import CAUSES
from workbench.core.dipoles.models.model import search_of, statistics_among
from workbench.core.dipoles.models.search import unmixing
from workbench.core.dipoles.uncertainty.electric import kept_inside

# Sources this close (m) are one place with a turning current.
_ONE_SITE = 0.01
# Summed over a span the noise is small, and an error (m) shows that no shape of the skull explains.
_UNEXPLAINED = 0.0012


class Site(NamedTuple):
    """The `rows` of the model's sources that lie at one `position` (3,), the clearest first."""

    rows: list[int]
    position: Array
    is_deep: bool


def sites_of(model: LateSources) -> list[Site]:
    """Return the places of the model's sources, from left to right and from front to back."""
    positions, origin = model.sources.positions, model.field.fitter.conductor.origin
    fields = model.field.search.fields(model.sources)
    powers = np.linalg.norm(_waves(model), axis=1) * np.linalg.norm(fields, axis=1)
    sites: list[Site] = []
    for row in np.argsort(-powers).tolist():
        near = (s for s in sites if np.linalg.norm(s.position - positions[row]) <= _ONE_SITE)
        if site := next(near, None):
            site.rows.append(row)
        else:
            is_deep = bool(np.linalg.norm(positions[row] - origin) < DEEPEST)
            sites.append(Site([row], positions[row], is_deep))
    order = {"left": 0, "": 1, "right": 2}
    return sorted(sites, key=lambda each: (order[hemisphere_of(each.position)], -each.position[1]))


def _waves(model: LateSources) -> Array:
    """The sources' moments (k, bins)."""
    return np.linalg.lstsq(model.field.search.fields(model.sources).T, model.mean.T)[0]


def without_others(evoked: Evoked, model: LateSources, site: Site) -> Evoked | None:
    """Return the average less the fields of all other sources; None if there are none."""
    others = np.setdiff1d(np.arange(len(model.sources)), site.rows)
    if not len(others):
        return None
    sources, fitter = model.sources.pick(others), model.field.fitter
    patterns = fitter.patterns(sources.positions, sources.directions).T
    filters = model.filters[np.ix_(others, fitter.rows)]
    assert evoked.plus_minus is not None
    data, plus_minus = (
        each - patterns @ (filters @ each[fitter.rows]) for each in (evoked.data, evoked.plus_minus)
    )
    return replace(evoked, data=data, plus_minus=plus_minus, epochs=None)


def located(data: Array, model: LateSources, sites: Sequence[Site], number: int) -> Dipoles:
    """Return one of the `sites` as a dipole of 1 A·m, with its place and its region alone.

    These rest on all of the span's `data` (all channels, samples), which are summed by its waveform
    into one sample, whose noise the trials tell. The other sites' places count as unknown.
    """
    field, row, fitter = model.field, sites[number].rows[0], model.field.fitter
    weights, own = model.reading(_waves(model)[row]), model.sources.pick([row])
    slopes = field.slope(own.positions, own.directions)[0]
    scatter = weights @ model.deviations
    rest = field.search.residual((weights @ model.mean)[None], model.sources)
    variance = ((scatter @ np.linalg.qr(slopes.T)[0]) ** 2).sum(axis=0).mean()
    least = 1e-3 * np.linalg.norm(weights @ model.mean)
    noise = max(np.sqrt(variance * excess(rest, scatter)), least)
    sample = data @ (weights @ model.bins) / noise
    clearest = model.sources.pick([each.rows[0] for each in sites])
    known = statistics_among(fitter, clearest, sample, number)
    white = fitter.whitener(sample[None, fitter.rows])[0]
    moments = clearest.directions * (white @ unmixing(search_of(fitter).fields(clearest)))[:, None]
    shift = fitter.errors.shift_among(white, clearest.positions, moments, number)
    known["errors"][CAUSES.index("head model")] += _UNEXPLAINED**2 * np.eye(3)
    scale = np.r_[1, 1, 1, noise, noise]
    return Dipoles.of(
        np.zeros(1),
        kept_inside(fitter.region, own.positions + shift),
        own.directions,
        covariance=(known["covariance"] * np.outer(scale, scale))[None],
        limits=(known["limits"] * scale)[None],
        volume=np.array([known["volume"]]),
        errors=known["errors"][None],
    )


def with_region(dipole: Dipoles, place: Dipoles) -> Dipoles:
    """Return a `dipole` that was fitted at a `located` place, with the region of that."""
    scale = np.r_[1, 1, 1, dipole.amplitude, dipole.amplitude]
    covariance, limits = place.covariance * np.outer(scale, scale), place.limits * scale
    return replace(
        dipole, covariance=covariance, limits=limits, volume=place.volume, errors=place.errors
    )


def site_names(positions: Sequence[Array], lobes: Sequence[str]) -> list[str]:
    """Return words such as "left frontal" for each. Those that would be alike are numbered."""
    names = []
    for position, lobe in zip(positions, lobes, strict=True):
        side = hemisphere_of(position)
        where = lobe or "hemisphere" * bool(side)
        names.append(f"{side or 'midline'} {where}".strip())
    counts = Counter(names)
    return [
        f"{name} {names[: k + 1].count(name)}" if counts[name] > 1 else name
        for k, name in enumerate(names)
    ]
