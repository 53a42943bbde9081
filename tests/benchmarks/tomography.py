"""Magnetic field tomography of a simulated response, and the training of its depth weight."""

from functools import partial

from tests.benchmarks.harness import Row, timed
from tests.support.sources import average, bumps
from tests.support.tomography import lattice
from workbench import api


def measure():
    plugin, forward = api.load_plugin("tomography"), lattice()
    evoked, size = average(bumps(80, 105, 130)), f"{len(forward.sources)} sources"
    seconds, training = timed(lambda: plugin.train_depth_weight(evoked, forward), repeats=1)
    rows = [Row(f"MFT depth training, {size}", seconds)]
    for method in ("mft", "focuss"):
        run = partial(plugin.tomography, evoked, forward, method=method, depth=training.depth)
        seconds, estimate = timed(run, repeats=1)
        rows.append(Row(f"{estimate.method}, {estimate.n_samples} samples, {size}", seconds))
    return rows
