"""From the sources of a late response to its sites, each apart from the others."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from workbench.core.clinical.mapping.evidence import DEEPEST, hemisphere_of
from workbench.core.clinical.mapping.sources import LateSources, excess
from workbench.core.data import Array, Evoked
from workbench.core.dipoles.models.model import statistics_among

# Sources this close (m) are one place with a turning current.
_ONE_SITE = 0.01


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


def site_region(
    data: Array, model: LateSources, sites: Sequence[Site], number: int, amplitude: float
) -> dict[str, Any]:
    """Return the fields of `Dipoles` that say how well one of the `sites` is located.

    Its place rests on all of the span's `data` (all channels, samples). So these are summed by its
    waveform into one sample, whose noise the trials tell. The other sites' places count as unknown.
    The moment's limits are for a dipole of this `amplitude`.
    """
    field, row = model.field, sites[number].rows[0]
    wave, position = _waves(model)[row], model.sources.positions[[row]]
    slopes = field.slope(position, model.sources.directions[[row]])[0]
    scatter = wave @ model.deviations @ np.linalg.qr(slopes.T)[0]
    rest = field.search.residual(model.mean, model.sources)
    noise = np.sqrt((scatter**2).sum(axis=0).mean() * excess(rest, model.deviations))
    noise = max(noise, 1e-3 * np.linalg.norm(wave @ model.mean))
    clearest = model.sources.pick([each.rows[0] for each in sites])
    known = statistics_among(field.fitter, clearest, data @ (wave @ model.bins) / noise, number)
    scale = np.r_[1, 1, 1, [amplitude * noise / (wave @ wave)] * 2]
    return {
        "covariance": (known["covariance"] * np.outer(scale, scale))[None],
        "limits": (known["limits"] * scale)[None],
        "volume": np.array([known["volume"]]),
        "errors": known["errors"][None],
    }


def site_names(positions: Sequence[Array], lobes: Sequence[str]) -> list[str]:
    """Return words such as "left frontal" for each. Those that would be alike are numbered."""
    names = []
    for position, lobe in zip(positions, lobes, strict=True):
        side = hemisphere_of(position)
        where = lobe.removesuffix(" lobe") or "hemisphere" * bool(side)
        names.append(f"{side or 'midline'} {where}".strip())
    counts = Counter(names)
    return [
        f"{name} {names[: k + 1].count(name)}" if counts[name] > 1 else name
        for k, name in enumerate(names)
    ]
