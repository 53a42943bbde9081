"""Counting clustered spikes by run, side and lobe."""

from collections import Counter

import numpy as np

from workbench.core.data import Array, Dipoles, Findings, Table
from workbench.core.data.spikes import Moment

SIDES = ("left", "right", "midline")


def runs_of(spikes: Dipoles) -> Array:
    """Return the run (n,) of each single spike's dipole, from 0."""
    return np.zeros(len(spikes), int) if spikes.run is None else spikes.run


def scatter_of(spikes: Dipoles, centre: Array | None = None) -> float:
    """Return the root-mean-square distance (m) of dipoles from `centre`, or from their median."""
    centre = np.median(spikes.position, axis=0) if centre is None else centre
    return float(np.sqrt(((spikes.position - centre) ** 2).sum(axis=1).mean()))


def strays_by_place(found: Findings) -> dict[str, Dipoles]:
    """Return the spikes in no cluster by their side and lobe, as "left temporal"; most first."""
    if not (strays := found.strays):
        return {}
    places = [strays.review(row).group or strays.side(row) for row in range(len(strays))]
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


def by_side(found: Findings) -> Table:
    """Return the count of spikes on the left, on the right and, if there are any, in the midline.

    A cluster's spikes are on its side. One that fires on both sides counts on each.
    """
    clustered = Counter[str]()
    for row, members in enumerate(found.members):
        clustered[found.dipoles.side(row)] += len(members)
    strays = Counter(map(found.strays.side, range(len(found.strays))) if found.strays else ())
    every = clustered + strays
    rows = tuple(
        (side, every[side], clustered[side], strays[side], round(100 * every[side] / every.total()))
        for side in SIDES
        if every and (every[side] or side != "midline")
    )
    return Table(("Side", "Spikes", "In clusters", "In no cluster", "Share (%)"), rows)


def typical(found: Findings, row: int) -> Moment:
    """Return the moment of a cluster's spike that is near its centre and among its clearest."""
    members = found.members[row]
    apart = np.linalg.norm(members.position - found.dipoles.position[row], axis=1)
    ranks = apart.argsort().argsort() + np.nan_to_num(-members.g).argsort().argsort()
    best = int(ranks.argmin())
    return Moment(int(runs_of(members)[best]), float(members.time[best]))
