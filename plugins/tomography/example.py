"""Two simulated sources at different depths, by minimum norm, MFT and FOCUSS."""

import numpy as np

from workbench import api
from workbench.api import testing

PLACES = np.array([(-50, 10, 60), (25, 0, 70)])


def main() -> None:
    plugin = api.load_plugin("tomography")
    sources = [
        testing.Source(tuple(PLACES[0]), (0, 1, 0)),
        testing.Source(tuple(PLACES[1]), (1, 0, 0)),
    ]
    averages, forward = testing.averages(sources), testing.forward("volume", spacing=12)
    shared = {"noise": testing.covariance(), "span": (100, 100)}
    estimates = [api.image(averages, forward, method="mne", **shared)]
    for method in ("mft", "focuss"):  # Each trains its depth weight first.
        estimates.append(plugin.tomography(averages, forward, method=method, **shared))
    near = np.linalg.norm(forward.positions[:, None] * 1e3 - PLACES, axis=2).min(axis=1) < 20
    for estimate in estimates:
        currents = estimate.at(0.1)
        share = currents[near].sum() / currents.sum()
        print(f"{estimate.method}: {share:.0%} of the current is within 20 mm of a source")


if __name__ == "__main__":
    main()
