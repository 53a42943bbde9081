"""Counting clustered spikes by run, side and lobe."""

from collections import Counter
from itertools import pairwise

import numpy as np

from workbench.core.data import Array, Dipoles, Findings, Table
from workbench.core.data.spikes import Moment

TOO_WEAK = "too weak to locate"
WITHIN_A_LOBE = 0.03
"""A spike whose 95% region reaches further (m) could be in any lobe of its side."""
_SIDES = ("left", "right", "midline", TOO_WEAK)
# In units of the noise's power. The best dipole in noise alone explains nearly as much.
_LEAST_POWER = 35.0
_ONE_EVENT = 0.1


def is_located(spikes: Dipoles) -> Array:
    """Return whether each single spike (n,) stands out enough for its own dipole to mean anything.

    The others still count, but their places are chance, and may be on the wrong side.
    """
    return ~(spikes.chi2 * spikes.goodness < _LEAST_POWER * (1 - spikes.goodness))


def located(spikes: Dipoles) -> Dipoles:
    """Return the single spikes' dipoles that are fit to be drawn and measured from."""
    return spikes.pick(is_located(spikes))


def stray_sides(strays: Dipoles) -> list[str]:
    """Return the side of each spike that is in no cluster, or `TOO_WEAK`."""
    return [strays.side(row) if each else TOO_WEAK for row, each in enumerate(is_located(strays))]


def runs_of(spikes: Dipoles) -> Array:
    """Return the run (n,) of each single spike's dipole, from 0."""
    return np.zeros(len(spikes), int) if spikes.run is None else spikes.run


def scatter_of(spikes: Dipoles) -> float:
    """Return the root-mean-square distance (m) of dipoles from their median."""
    offsets = spikes.position - np.median(spikes.position, axis=0)
    return float(np.sqrt((offsets**2).sum(axis=1).mean()))


def strays_by_place(found: Findings) -> dict[str, Dipoles]:
    """Return the spikes in no cluster by their side and lobe, as "left temporal"; most first."""
    if not (strays := found.strays):
        return {}
    places = [strays.review(row).group or side for row, side in enumerate(stray_sides(strays))]
    return {
        place: strays.pick(np.flatnonzero([each == place for each in places]))
        for place, _ in Counter(places).most_common()
    }


def by_run(found: Findings) -> Table:
    """Return a row for each cluster, and for the spikes in none by their place.

    It has the count, the rate and the scatter; of several runs, each one's count and rate too.
    """
    minutes = np.array(found.durations) / 60
    runs = range(len(minutes)) if len(minutes) > 1 else range(0)
    named = [(found.dipoles.review(k).name, each) for k, each in enumerate(found.members)]
    named += [(f"In no cluster, {place}", e) for place, e in strays_by_place(found).items()]
    rows = []
    for number, (name, spikes) in enumerate(named):
        details = found.details[number] if number < len(found) else {}
        rate = round(len(spikes) / float(minutes.sum()), 2) if len(minutes) else None
        counts = np.bincount(runs_of(spikes), minlength=len(runs)).tolist()
        each = [
            v for run in runs for v in (counts[run], round(counts[run] / float(minutes[run]), 2))
        ]
        whole = len(spikes), details.get("Rate (1/min)", rate), details.get("Spread (mm)", "")
        rows.append((name, *whole, *each))
    titles = [f"Run {run + 1}{what}" for run in runs for what in ("", " (1/min)")]
    return Table(("Cluster", "Spikes", "Rate (1/min)", "Scatter (mm)", *titles), tuple(rows))


def events_in(clusters: list[Dipoles]) -> Array:
    """Return the run (n,) of each spike of the clusters; once, if several of them fire in it."""
    moments = sorted(pair for e in clusters for pair in zip(runs_of(e), e.time, strict=True))
    later = [b for a, b in pairwise(moments) if a[0] != b[0] or b[1] - a[1] >= _ONE_EVENT]
    return np.array([run for run, _ in moments[:1] + later], int)


def by_side(found: Findings) -> Table:
    """Return the count of spikes on the left and on the right, and of any that are on neither.

    A cluster's spikes are on its side. One that fires on both sides counts on each, but once on
    each. A cluster that a person has rejected does not count.
    """
    clustered = Counter[str]()
    kept = [row for row in range(len(found)) if found.dipoles.review(row).verdict != "rejected"]
    for side in _SIDES:
        own = [found.members[row] for row in kept if found.dipoles.side(row) == side]
        clustered[side] = len(events_in(own))
    strays = Counter(stray_sides(found.strays) if found.strays else ())
    every = clustered + strays
    rows = tuple(
        (side, every[side], clustered[side], strays[side], round(100 * every[side] / every.total()))
        for side in _SIDES
        if every and (every[side] or side in _SIDES[:2])
    )
    return Table(("Side", "Spikes", "In clusters", "In no cluster", "Share (%)"), rows)


def typical(found: Findings, row: int) -> Moment:
    """Return the moment of a cluster's spike that is central, clear and of its usual strength."""
    members = found.members[row]
    apart = np.linalg.norm(members.position - found.dipoles.position[row], axis=1)
    ranks = apart.argsort().argsort() + np.nan_to_num(-members.g).argsort().argsort()
    ranks += np.abs(members.amplitude - np.median(members.amplitude)).argsort().argsort()
    best = int(ranks.argmin())
    return Moment(int(runs_of(members)[best]), float(members.time[best]))
