"""Clusters of spikes as findings: aligned averages, their dipoles, and who leads whom."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy

from workbench.core.clinical.spikes.fit import (
    LONGEST_RISE,
    Phase,
    half_rise,
    white_fields,
    whole_windows,
)
from workbench.core.clinical.spikes.foci import Firing, FocusSearch, Likeness
from workbench.core.clinical.spikes.review import SAME_SPIKE
from workbench.core.data import Array, Dipoles, Evoked, Findings
from workbench.core.data.dipoles import Review
from workbench.core.data.geometry import unit
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.errors import InputError
from workbench.core.feedback import stage, warn
from workbench.core.signal.event_windows import Windows

_BEFORE, _AFTER = 0.2, 0.3
# The search keeps every spike in memory, at no less than this rate (Hz).
_SEARCH_RATE = 500
_SIGNIFICANCE = 0.05
# Peaks that are closer than this (s) count as simultaneous.
_LEAST_LAG = 0.002


class _Member(NamedTuple):
    """A focus's peak, in fractional samples of the recording."""

    sample: float
    firing: Firing


class _SpikeCluster(NamedTuple):
    peaks: Array
    dipole: Dipoles
    evoked: Evoked
    members: Dipoles
    is_faint: bool
    has_company: bool


class Lag(NamedTuple):
    """The median delay (s) of one cluster after another, over the `shared` spikes."""

    delay: float
    shared: int
    is_consistent: bool


def lag_between(first: Array, second: Array, longest: float) -> Lag | None:
    """How the peaks `second` follow the peaks `first`, in seconds. A sign test decides whether
    the order is consistent."""
    first = np.sort(first)
    beside = (np.searchsorted(first, second)[:, None] + [-1, 0]).clip(0, len(first) - 1)
    delays = second[:, None] - first[beside]
    delays = delays[np.arange(len(second)), np.abs(delays).argmin(axis=1)]
    delays = delays[np.abs(delays) <= longest]
    if not len(delays):
        return None
    delay = float(np.median(delays))
    chance = scipy.special.bdtr(np.count_nonzero(delays * delay <= 0), len(delays), 0.5) * 2
    return Lag(delay, len(delays), bool(chance < _SIGNIFICANCE and abs(delay) >= _LEAST_LAG))


def find_clusters(
    windows: Windows,
    fitter_of: Callable[[int], DipoleFitter],
    marks: Array,
    phase: Phase,
    likeness: Likeness,
    fewest: int,
    longest_lag: float,
    is_whole: bool = False,
) -> Findings:
    """The foci of the spikes at the samples `marks`; leaders first, then the most frequent.

    `fitter_of` gives the fitter for an average of so many spikes. Its noise `is_whole` if it was
    measured with its slow part.
    """
    sfreq, fitter = windows.recording.sfreq, fitter_of(1)
    stride = max(int(sfreq // _SEARCH_RATE), 1)
    near, reach = (max(round(time * sfreq / stride), 1) for time in (SAME_SPIKE, longest_lag))
    half = (near + reach) * stride
    white = np.empty((len(marks), 2 * (near + reach) + 1, len(fitter.whitener.matrix)), np.float32)
    kept: list[int] = []
    with stage(0, 0.3):
        for mark, data in whole_windows(windows, fitter, marks, half, half, stride):
            white[len(kept)] = fitter.whitener(data[fitter.rows].T)
            kept.append(mark)
    with stage(0.3, 0.5):
        foci = FocusSearch(
            fitter, white[: len(kept)], near, reach, likeness, fewest, is_whole
        ).foci()
    clusters, starts, clustered = [], np.array(kept) - half, set()
    for done, firings in enumerate(foci):
        members = _members(firings, starts, stride, 2 * SAME_SPIKE * sfreq)
        if len(members) >= fewest:
            with stage(0.5 + done / len(foci) / 2, 0.5 + (done + 1) / len(foci) / 2):
                clusters.append(_cluster(windows, fitter_of, members, phase))
            clustered |= {spike for each in firings for spike in each.spikes.tolist()}
    if not clusters:
        raise InputError(
            f"No {fewest} of the {len(kept)} accepted spikes are alike. Accept more, or allow "
            "smaller or wider clusters."
        )
    counts = {"Accepted spikes": len(marks), "In no cluster": len(marks) - len(clustered)}
    return _findings(clusters, counts, longest_lag, windows.recording.duration)


def _members(firings: list[Firing], starts: Array, stride: int, same: float) -> list[_Member]:
    """In order of time, and once each although both foci of an event may have been marked."""
    clear = [each for each in firings if not each.is_faint] or firings
    found = [
        _Member(float(sample), each)
        for each in clear
        for sample in starts[each.spikes] + each.peaks * stride
    ]
    members: list[_Member] = []
    for member in sorted(found, key=lambda each: each.sample):
        if not members or member.sample - members[-1].sample > same:
            members.append(member)
    return members


def _cluster(
    windows: Windows, fitter_of: Callable[[int], DipoleFitter], members: list[_Member], phase: Phase
) -> _SpikeCluster:
    recording, sfreq, fitter = windows.recording, windows.recording.sfreq, fitter_of(1)
    before, after, rise = map(windows.samples, (_BEFORE, _AFTER, LONGEST_RISE))
    rise *= phase == "rising"
    peaks = np.array([each.sample for each in members])
    centres = np.rint(peaks).astype(int).clip(0, recording.n_samples - 1)
    others = {id(each.firing): each.firing for each in members}
    company = {key: _company(fitter, firing) for key, firing in others.items()}
    total, counts = np.zeros((2, len(recording.sensors), before + after + 1))
    flanks = []
    for member, data in zip(members, windows.around(centres, before, after), strict=True):
        patterns, filters = company[id(member.firing)]
        data -= patterns @ (filters @ data[fitter.rows]) if len(filters) else 0
        saved = np.isfinite(data)
        total += np.where(saved, data, 0)
        counts += saved
        flanks.append(data[:, before - rise : before + 1].astype(np.float32))
    average = total / np.maximum(counts, 1)
    evoked = Evoked(
        "", fitter.sensors, average, sfreq, -before / sfreq, len(members), windows.baseline
    )
    flank, times = average[:, before - rise : before + 1], np.arange(-rise, 1) / sfreq
    white = fitter.whiten(flank, times)
    at = half_rise(white @ white_fields(fitter, *fitter.locate(white[-1:]))[0])
    columns = np.stack([each[:, at] for each in flanks], axis=1).astype(float)
    whole = np.isfinite(columns[fitter.rows]).all(axis=0)
    return _SpikeCluster(
        peaks / sfreq,
        fitter_of(len(members)).fit(flank[:, [at]], times[[at]]),
        evoked,
        fitter.fit(columns[:, whole], centres[whole] / sfreq + times[at]),
        members[0].firing.is_faint,
        any(len(filters) for _, filters in company.values()),
    )


def _company(fitter: DipoleFitter, firing: Firing) -> tuple[Array, Array]:
    """The fields (all channels, k) of the sources that fire beside this one, and the filters
    (k, fitted channels) that give their waveforms."""
    sources = firing.sources
    others = np.arange(len(sources.peaks)) != firing.number
    sizes = np.linalg.norm(sources.moment, axis=1, keepdims=True)
    patterns = fitter.patterns(sources.position, sources.moment) * sizes
    return patterns[others].T, sources.unmixing.T[others] @ fitter.whitener.matrix


def _findings(
    clusters: list[_SpikeCluster], counts: dict[str, Any], longest_lag: float, duration: float
) -> Findings:
    def lags_of(cluster: _SpikeCluster) -> dict[int, Lag]:
        found = {
            number: lag_between(other.peaks, cluster.peaks, longest_lag)
            for number, other in enumerate(clusters, 1)
            if other is not cluster
        }
        return {number: lag for number, lag in found.items() if lag}

    def delay_of(cluster: _SpikeCluster) -> float:
        return max([0.0, *(lag.delay for lag in lags_of(cluster).values() if lag.is_consistent)])

    clusters = sorted(clusters, key=lambda each: (delay_of(each), -len(each.peaks)))
    names = [f"Spike cluster {number}" for number in range(1, len(clusters) + 1)]
    details, leaders = [], []
    for name, cluster in zip(names, clusters, strict=True):
        lags, delay = lags_of(cluster), delay_of(cluster)
        is_ordered = any(lag.is_consistent for lag in lags.values())
        leaders += [name] if is_ordered and not delay else []
        timing = {"Lag (ms)": round(delay * 1e3, 1)} if is_ordered else {}
        details.append(_details(cluster, duration) | timing | _remarks(cluster, lags))
        if cluster.is_faint:
            warn(
                f"{name} shows only in the average of another cluster's spikes. Its count is "
                "theirs, and its single dipoles are mostly noise."
            )
    reviews = tuple(Review(name=name) for name in names)
    return Findings(
        "Epileptic spikes",
        replace(Dipoles.joined([each.dipole for each in clusters]), reviews=reviews),
        tuple(replace(each.evoked, name=name) for name, each in zip(names, clusters, strict=True)),
        tuple(details),
        tuple(each.members for each in clusters),
        counts | {"Leader": ", ".join(leaders) or "none"},
    )


def _details(cluster: _SpikeCluster, duration: float) -> dict[str, Any]:
    members = cluster.members
    centre = np.median((cluster.dipole if cluster.is_faint else members).position, axis=0)
    spread = np.sqrt(((members.position - centre) ** 2).sum(axis=1).mean())
    consistency = np.linalg.norm(unit(members.moment).mean(axis=0))
    return {
        "Spikes": len(cluster.peaks),
        "Rate (1/min)": round(len(cluster.peaks) / float(duration) * 60, 2),
        **{
            f"Centre {axis} (mm)": round(float(value) * 1e3, 1)
            for axis, value in zip("xyz", centre, strict=True)
        },
        "Spread (mm)": round(float(spread) * 1e3, 1),
        "Orientation consistency (%)": round(float(consistency) * 100, 1),
    }


def _remarks(cluster: _SpikeCluster, lags: dict[int, Lag]) -> dict[str, str]:
    parts = [
        (
            f"{'follows' if lag.delay > 0 else 'leads'} cluster {number} by "
            f"{abs(lag.delay) * 1e3:.0f} ms"
            if lag.is_consistent
            else f"no consistent order with cluster {number}"
        )
        + f" ({lag.shared} shared)"
        for number, lag in lags.items()
    ]
    remarks = {"Timing": "; ".join(parts) or "independent"}
    return remarks | ({"Average": "other foci subtracted"} if cluster.has_company else {})
