"""Setting up the map of 306 channels on the helmet."""

import mne
import numpy as np

from tests.benchmarks.harness import Row, at_its_best, timed
from tests.support import oracle, simulate
from workbench.core.forward.field_maps.helmet import HelmetMap
from workbench.io.fif.sensors import sensors_from_info


def measure():
    info = simulate.helmet_info()
    sensors = sensors_from_info(info)
    evoked = mne.EvokedArray(np.zeros((306, 1)), info, verbose="error")

    def peer(jobs):
        options = {"trans": None, "origin": oracle.ORIGIN, "n_jobs": jobs, "verbose": "error"}
        return mne.make_field_map(evoked, **options)[0]

    seconds, ours = timed(lambda: HelmetMap(sensors))
    peer_seconds, theirs, jobs = at_its_best(peer)
    note = (
        f"mne.make_field_map, n_jobs={jobs}, maps {len(theirs['data'])} points; ours maps "
        f"{len(ours.surface.xyz)} on the helmet and {ours.inside.size} on the flat grid"
    )
    return [Row("Field-map set-up, 306 channels", seconds, peer_seconds, 10, note)]
