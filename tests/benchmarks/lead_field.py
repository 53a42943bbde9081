"""The sphere's lead field, from the sensors and source positions to the matrix."""

import numpy as np

from tests.benchmarks.harness import Row, at_its_best, timed
from tests.support import oracle, simulate
from workbench import api
from workbench.io.fif.sensors import sensors_from_info


def measure():
    info = simulate.helmet_info()
    sensors, sphere = sensors_from_info(info), api.Sphere(oracle.ORIGIN)
    positions, _ = simulate.random_dipoles(7000, seed=0)
    seconds, ours = timed(lambda: api.LeadField(sphere, sensors, np.arange(306)).lead(positions))
    peer, theirs, jobs = at_its_best(lambda jobs: oracle.lead_field(info, positions, n_jobs=jobs))
    note = (
        f"mne.make_forward_solution, n_jobs={jobs}; "
        f"relative difference {oracle.relative_error(ours, theirs):.0e}"
    )
    return [Row("Sphere lead field, 306 channels by 7,000 sources", seconds, peer, 30, note)]
