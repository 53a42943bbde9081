"""The particle filter on three simulated sources, in a process of its own for its memory."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np

from tests.benchmarks.harness import MemoryRow, Row, peak_memory, timed
from tests.support.sources import average, bumps, errors
from workbench import api

SAMPLES = 300


def _run():
    data = average(bumps(60, 105, 150) + bumps(200, 240, 270))
    longer = np.hstack([average(bumps(None, None, None), seed=1).data, data.data])[:, -SAMPLES:]
    data = replace(data, data=longer, start=data.times[-1] - (SAMPLES - 1) / data.sfreq)
    seconds, tracks = timed(lambda: api.track_dipoles(data, particles=10_000), repeats=1)
    print(json.dumps([seconds, peak_memory(), len(tracks), errors(tracks.positions).max()]))


def measure():
    done = subprocess.run([sys.executable, "-m", __name__], capture_output=True, check=True)
    seconds, memory, count, error = json.loads(done.stdout)
    note = (
        f"{SAMPLES / seconds:.0f} samples a second, lead field included; {count} sources of 3, "
        f"worst error {error:.1f} mm"
    )
    what = f"Particle filter, 306 channels, 10,000 particles, {SAMPLES} samples"
    return [
        Row(what, seconds, None, 30, note),
        MemoryRow("Peak memory, particle filter", memory, 1e9),
    ]


if __name__ == "__main__":
    _run()
