"""Single spikes' dipoles, summed up as clusters are."""

from dataclasses import replace

import numpy as np

from workbench.core.clinical.spikes.foci import Likeness
from workbench.core.clinical.spikes.tally import is_located, runs_of, typical
from workbench.core.data import Array, Dipoles, Findings

_ALIKE = Likeness(0.02, 0.5)
SIDES = ("left", "right", "midline")
_FEWEST, _MOST_GROUPS = 3, 6


def grouped(spikes: Dipoles) -> list[tuple[Array, bool]]:
    """Return the rows of each group of spikes, and whether it is scattered.

    First come the clusters by place and direction, the largest first; then each side's rest.
    Spikes that are too weak to locate are in none.
    """
    sides = np.where(is_located(spikes), list(map(spikes.side, range(len(spikes)))), "")
    clusters = []
    for rows in (np.flatnonzero(sides == side) for side in SIDES):
        labels = _ALIKE.groups(spikes.position[rows], spikes.moment[rows])
        clusters += [rows[labels == each] for each in np.unique(labels)]
    clusters = sorted((e for e in clusters if len(e) >= _FEWEST), key=len, reverse=True)
    clusters = clusters[:_MOST_GROUPS]
    is_left = ~np.isin(np.arange(len(spikes)), [row for each in clusters for row in each])
    rests = (np.flatnonzero(is_left & (sides == side)) for side in SIDES)
    return [(each, False) for each in clusters] + [(e, len(e) > 1) for e in rests if len(e)]


def typical_row(members: Dipoles, centre: Dipoles | None = None) -> int:
    """Return the row of a spike that is among the clearest, and near `centre` or the median."""
    centre = centre or replace(members.pick([0]), position=np.median(members.position, 0)[None])
    moment = typical(Findings("", centre, (), (), (members,)), 0)
    return int(((runs_of(members) == moment.run) & (members.time == moment.time)).argmax())
