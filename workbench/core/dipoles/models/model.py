"""From placed dipoles to a `DipoleModel`: waveforms, statistics and reasons for doubt."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy

from workbench.core.data import Array, DipoleModel, Dipoles
from workbench.core.data.geometry import tangents, unit
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models.search import ALIKE, MultiSearch, Sources, likeness, unmixing
from workbench.core.dipoles.search.patterns import silent_in
from workbench.core.dipoles.search.tangent import Tangent
from workbench.core.dipoles.statistics import confidence, parameter_covariance
from workbench.core.errors import InputError
from workbench.core.feedback import warn
from workbench.core.forward.conductor import lead_and_gradient

MOST_DIPOLES = 20


def search_of(fitter: DipoleFitter) -> MultiSearch:
    return MultiSearch(fitter.field, fitter.region, fitter.conductor.origin)


def most_dipoles(fitter: DipoleFitter) -> int:
    """As many as leave one sample a degree of freedom."""
    return min(MOST_DIPOLES, (fitter.whitener.rank - 1) // 6)


def check_sources(fitter: DipoleFitter, sources: Sources) -> None:
    if len(sources) > most_dipoles(fitter):
        raise InputError(
            f"A model on these {len(fitter.rows)} channels holds at most {most_dipoles(fitter)} "
            f"dipoles, not {len(sources)}. Use fewer dipoles."
        )
    for row in np.flatnonzero(~(fitter.region.clearance(sources.positions)[0] > -0.01)):
        raise InputError(
            f"Dipole {row + 1} lies outside the head model. Use the one that it was fitted in."
        )
    lead = fitter.field.lead(sources.positions)
    heard = np.linalg.norm(np.einsum("ki,kim->km", sources.directions, lead), axis=1)
    for row in np.flatnonzero(~(heard > 1e-4 * np.linalg.norm(lead, axis=(1, 2)))):
        raise InputError(
            f"Dipole {row + 1} has no field: it is radial, central or without a moment. "
            "Leave it out."
        )


def model_of(
    fitter: DipoleFitter,
    sources: Sources,
    enabled: Array,
    times: Array,
    blocks: Iterable[Array],
    data_at: Callable[[int], Array],
    fitted: slice,
    condition: str,
) -> DipoleModel:
    """The model of whitened data at `times`, which come as consecutive `blocks` (samples, m).

    `data_at` gives one sample again, unwhitened and of all channels. Each dipole is stated at its
    peak among the `fitted` samples, and one that is off as it would be if it alone were on.
    """
    fields = search_of(fitter).fields(sources)
    company = [
        np.flatnonzero(enabled | (np.arange(len(sources)) == k)) for k in range(len(sources))
    ]
    filters = np.column_stack(
        [unmixing(fields[rows])[:, rows == k] for k, rows in enumerate(company)]
    )
    parts = []
    for white in blocks:
        amounts = white @ filters
        left, whole = white - (amounts * enabled) @ fields, np.vecdot(white, white)
        explained = (whole - np.vecdot(left, left)) / np.where(whole > 0, whole, 1.0)
        parts.append(np.vstack([amounts.T, explained]))
    joined = np.hstack(parts)
    waveforms, goodness = joined[:-1], joined[-1]
    peaks = np.arange(len(times))[fitted][np.abs(waveforms[:, fitted]).argmax(axis=1)]
    strengths = waveforms[np.arange(len(sources)), peaks]
    signs = np.where(strengths < 0, -1.0, 1.0)[:, None]
    statistics = [
        statistics_among(fitter, sources.pick(rows), data_at(int(peaks[k])), rows.tolist().index(k))
        for k, rows in enumerate(company)
    ]
    dipoles = Dipoles.of(
        times[peaks],
        sources.positions,
        sources.directions * strengths[:, None],
        origin=np.tile(fitter.conductor.origin, (len(sources), 1)),
        index=np.arange(1, len(sources) + 1),
        condition=condition,
        channels=fitter.sensors.names_of(fitter.rows),
        head_model=fitter.head.title,
        noise_model=fitter.noise_title,
        patterns=fitter.patterns(sources.positions, sources.directions * signs),
        **{name: np.array([each[name] for each in statistics]) for name in statistics[0]},
    )
    _check_apart(fields[enabled], np.flatnonzero(enabled) + 1)
    waveforms *= signs * enabled[:, None]
    noise, (first, last) = np.linalg.norm(filters, axis=0) * enabled, times[fitted][[0, -1]]
    return DipoleModel(
        dipoles, enabled, times, waveforms, noise, goodness, (float(first), float(last))
    )


def statistics_among(
    fitter: DipoleFitter, sources: Sources, data: Array, row: int
) -> dict[str, Any]:
    """The statistics of dipole `row` from one sample (all channels,), with every dipole free."""
    white = fitter.whitener(data[None, fitter.rows])[0]
    leads = lead_and_gradient(fitter.field, sources.positions)
    fields = np.einsum("ki,kim->km", sources.directions, leads[:, 0])
    strengths = white @ unmixing(fields)
    moments = sources.directions * strengths[:, None]
    tangent = Tangent.of(leads, silent_in(fitter.field), moments)
    axes, jacobian = tangent.axes, tangent.slopes().reshape(1, -1, len(white))
    own = slice(6 * row, 6 * row + 6)
    radial = sources.positions[[row]] - fitter.conductor.origin
    to_xfit = np.zeros((5, 6))
    to_xfit[:3, :3], to_xfit[3:, 3:] = np.eye(3), tangents(radial)[0] @ axes[row].T
    covariance = to_xfit @ parameter_covariance(jacobian @ jacobian.mT)[0, own, own] @ to_xfit.T
    limits, volume = confidence(covariance[None], radial, moments[[row]])
    chi2 = ((white - strengths @ fields) ** 2).sum()
    free = float(fitter.whitener.rank - axes.any(axis=2).sum())
    modelled = strengths @ fitter.patterns(sources.positions, sources.directions)
    return {
        "goodness": 1 - chi2 / (white @ white) if white.any() else 0.0,
        "chi2": chi2,
        "free": free,
        "probability": scipy.special.chdtrc(free - 3 * len(sources), chi2),
        "total_noise": np.sqrt(chi2 / free),
        "covariance": covariance,
        "limits": limits[0],
        "volume": volume[0],
        **{name: each[0] for name, each in fitter.agreement(data[None], modelled[None]).items()},
        "errors": fitter.errors.among(white, sources.positions, moments, row),
    }


def _check_apart(fields: Array, numbers: Array) -> None:
    alike = np.triu(np.abs(unit(fields) @ unit(fields).T), 1)
    pairs = np.argwhere(alike > ALIKE)
    for first, second in pairs:
        warn(
            f"Dipoles {numbers[first]} and {numbers[second]} cannot be told apart: their fields "
            f"correlate by {alike[first, second]:.0%}, so their waveforms mix. Switch one off."
        )
    if not len(pairs) and (imitated := numbers[likeness(fields) > ALIKE]).size:
        warn(
            f"Dipole {imitated[-1]} cannot be told apart from the others together, so their "
            "waveforms mix. Switch one off."
        )
