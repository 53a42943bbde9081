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
from workbench.io.fif.sensors import sensors_from_info

SFREQ = 1000.0
_SECONDS = 20


@dataclass(frozen=True)
class _Repeated:
    samples: np.ndarray

    def read(self, start, stop, channels):
        return self.samples.take(np.arange(start, stop) % self.samples.shape[1], axis=1)[channels]


def _period(sfreq):
    """Sensor noise, and each second an event (codes 1 and 2 in turn) that `SOURCE` answers."""
    helmet = simulate.helmet_info()
    samples = np.zeros((307, round(_SECONDS * sfreq)))
    samples[:306] = np.random.default_rng(0).standard_normal(samples[:306].shape)
    samples[:306] *= 5 * simulate.fixed_deviations(helmet)
    pattern = simulate.fields(helmet, simulate.SOURCE[None], simulate.MOMENT[None])
    ms = round(sfreq / 1000)
    for number, onset in enumerate(range(400 * ms, samples.shape[1], 1000 * ms)):
        samples[306, onset : onset + 10 * ms] = 1 + number % 2
        samples[:306, onset : onset + 200 * ms + 1] += pattern * np.hanning(200 * ms + 1)
    return samples


@cache
def long_recording(minutes, sfreq=SFREQ) -> Path:
    """The first file of a FIF recording, split at 2 GB, which is deleted when Python exits."""
    folder = Path(tempfile.mkdtemp(prefix="meg-workbench-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    sensors = sensors_from_info(simulate.helmet_info(sfreq, STI101="stim"))
    recording = api.Recording(
        sensors, sfreq, round(minutes * 60 * sfreq), _Repeated(_period(sfreq))
    )
    api.write(recording, folder / "simulated_raw.fif")
    return folder / "simulated_raw.fif"
