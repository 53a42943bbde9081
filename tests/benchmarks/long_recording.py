"""Long simulated recordings on disk: 306 channels and a trigger at 1 kHz, 74 MB a minute."""

import atexit
import shutil
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from tests.support import simulate
from workbench import api
from workbench.io.sensors import sensors_from_info

SFREQ = 1000.0
_SECONDS = 20


@dataclass(frozen=True)
class _Repeated:
    samples: np.ndarray

    def read(self, start, stop, channels):
        return self.samples[channels].take(np.arange(start, stop) % self.samples.shape[1], axis=1)


def _period():
    """Sensor noise, and each second an event (codes 1 and 2 in turn) that `SOURCE` answers."""
    helmet = simulate.helmet_info()
    samples = np.zeros((307, round(_SECONDS * SFREQ)))
    samples[:306] = np.random.default_rng(0).standard_normal(samples[:306].shape)
    samples[:306] *= 5 * simulate.fixed_deviations(helmet)
    pattern = simulate.fields(helmet, simulate.SOURCE[None], simulate.MOMENT[None])
    for number, onset in enumerate(range(400, samples.shape[1], 1000)):
        samples[306, onset : onset + 10] = 1 + number % 2
        samples[:306, onset : onset + 201] += pattern * np.hanning(201)
    return samples


@cache
def long_recording(minutes) -> Path:
    """The first file of a FIF recording, split at 2 GB, which is deleted when Python exits."""
    folder = Path(tempfile.mkdtemp(prefix="meg-workbench-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    sensors = sensors_from_info(simulate.helmet_info(SFREQ, STI101="stim"))
    recording = api.Recording(sensors, SFREQ, round(minutes * 60 * SFREQ), _Repeated(_period()))
    api.write(recording, folder / "simulated_raw.fif")
    return folder / "simulated_raw.fif"
