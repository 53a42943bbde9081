"""The demo's epilepsy: three runs at rest, with a frequent left and a rarer right focus."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from workbench import api
from workbench.core.anatomy.registration.rigid import rigid_motion
from workbench.core.data import Array, Recording, Transform
from workbench.core.data.recording import SampleSource
from workbench.core.feedback import tracked
from workbench.demo import patient


class SpikingSource(NamedTuple):
    """Spikes of about `size` nAm at `position` (mm, head frame), `counts` of them in each run."""

    position: tuple[int, int, int]
    direction: tuple[float, float, float]
    size: float
    counts: tuple[int, ...]


FOCI = (
    SpikingSource((-51, 20, 24), (0, 0.4, 1), 380, (7, 6, 7)),
    SpikingSource((50, 16, 25), (0, -0.3, 1), 340, (2, 3, 2)),
)
RUNS = tuple(f"simulated_run{number}_raw.fif" for number in (1, 2, 3))
SECONDS = 30.0
# The head's turn (degrees) and shift (mm) in each run, from its place in the first.
_MOVES = ((0, 0, 0, 0, 0, 0), (2, 0, -2, 5, -2, 5), (-2, 1, 2, -4, 1, 14))
_SEED, _PEAK = 1968, 0.1


@dataclass(frozen=True)
class _Later:
    source: SampleSource
    offset: int

    def read(self, start: int, stop: int, channels: Array) -> Array:
        return self.source.read(start + self.offset, stop + self.offset, channels)


def true_spikes(run: int) -> tuple[Array, Array]:
    """Return when the spikes of a run peak (s), and the place of each one's focus in `FOCI`."""
    random = np.random.default_rng([_SEED, run])
    foci = random.permutation(np.repeat(np.arange(len(FOCI)), [e.counts[run] for e in FOCI]))
    times = np.linspace(2, SECONDS - 2, len(foci)) + random.uniform(-0.8, 0.8, len(foci))
    return np.rint(times * patient.SFREQ) / patient.SFREQ, foci


def simulate_run(run: int) -> Recording:
    """Return one of the runs, counted from 0, with MEG, EEG and ECG. No channel is marked bad."""
    sensors, move = patient.helmet_and_cap(), np.array(_MOVES[run])
    assert sensors.device_to_head
    pose = rigid_motion(np.r_[np.radians(move[:3]), move[3:] / 1e3]) @ sensors.device_to_head.matrix
    scene = patient.Composer(replace(sensors, device_to_head=Transform("device", "head", pose)))
    patient.add_background(scene, np.zeros(0, int))
    patient.add_artefacts(scene)
    # Each run is another part of one long rest.
    length, (times, foci) = round(SECONDS * patient.SFREQ), true_spikes(run)
    onsets = run * length + np.rint((times - _PEAK) * patient.SFREQ).astype(int)
    random = np.random.default_rng([_SEED, run, 1])
    for number, focus in enumerate(FOCI):
        course = sum(spike(onset, focus.size, random) for onset in onsets[foci == number])
        scene.add(np.asarray(course), scene.dipole(focus.position, focus.direction))
    whole = patient.measured(scene, length)
    return replace(whole, source=_Later(whole.source, run * length))


def spike(onset: int, size: float, random: np.random.Generator) -> Array:
    """Return the course of a peak of about `size`, with its trough and its slow wave."""
    height, width = size * random.uniform(0.75, 1.25), random.uniform(9, 13)
    waves = (_PEAK * 1e3, width, height), (145, 14, -0.3 * height), (270, 50, 0.25 * height)
    return patient.train(np.array([onset]), waves)


def write_runs(folder: Path) -> list[Path]:
    """Write the three runs to `folder`, and return their files."""
    paths = [folder / name for name in RUNS]
    for run, path in enumerate(tracked(paths)):
        api.write(simulate_run(run), path)
    return paths
