"""Track three simulated sources that overlap in time. The first two are fully correlated."""

from workbench import api
from workbench.api.testing import Source, averages, bump

tracking = api.load_plugin("tracking")
sources = [
    Source((-50, 10, 60), (0, 1, 0), bump(latency=90, width=25, moment=40)),
    Source((50, 10, 60), (0, 1, 0), bump(latency=90, width=25, moment=40)),
    Source((-20, -40, 90), (1, 0, 0), bump(latency=130, width=25, moment=40)),
]
tracks = tracking.track_dipoles(averages(sources))
for number, first, _, last, x, y, z, moment in tracks.sources().rows:
    print(f"{number}: ({x:.0f}, {y:.0f}, {z:.0f}) mm, {first:.0f}-{last:.0f} ms, {moment:.0f} nAm")
