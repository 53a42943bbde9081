"""Long simulated runs of the demo's patient, with head coils, a dental wire and spikes.

They have 306 MEG channels, 64 electrodes and an ECG at 1 kHz, and take 90 MB a minute. One minute
is simulated; each run repeats it from another start.
"""

from dataclasses import dataclass

import mne
import numpy as np
import scipy
from mne.io.constants import FIFF

from workbench import api
from workbench.core.anatomy.registration.rigid import rigid_motion
from workbench.core.data.geometry import unit
from workbench.demo import epilepsy, patient
from workbench.demo.mri import write_mri
from workbench.io.fif.sensors import info_from_sensors, sensors_from_info

SFREQ, SECONDS = 1000.0, 60
FREQUENCIES = np.array([293.0, 307.0, 314.0, 321.0, 328.0])
SPIKES = ((7, 22, 41), (52,))
"""The seconds of each minute at which the left and the right focus fire."""
_COILS = np.array(
    [[-1, -0.4, 0.1], [1, -0.3, 0.2], [-0.4, 0.8, 0.4], [0.4, 0.8, 0.5], [0, -0.2, 1]]
)
_CENTRE, _KNOTS = np.array([0, 0, 0.04]), 240


@dataclass(frozen=True)
class _Repeated:
    samples: np.ndarray
    offset: int

    def read(self, start, stop, channels):
        at = (np.arange(start, stop) + self.offset) % self.samples.shape[1]
        return self.samples.take(at, axis=1)[channels].astype(float)


def _with_coils(sensors, places):
    info = info_from_sensors(sensors, SFREQ)
    point = {"kind": FIFF.FIFFV_POINT_HPI, "coord_frame": FIFF.FIFFV_COORD_HEAD}
    digitised = [point | {"ident": k + 1, "r": r} for k, r in enumerate(places)]
    found = sensors.device_to_head.inverse().move(places, "head")
    unknown = {"coord_frame": FIFF.FIFFV_COORD_UNKNOWN}
    result = {
        "dig_points": [e | unknown | {"r": r} for e, r in zip(digitised, found, strict=True)],
        "order": np.arange(len(places)) + 1,
        "used": np.arange(len(places)) + 1,
        "coord_trans": info["dev_head_t"],
    }
    drives = [{"number": k + 1, "coil_freq": each} for k, each in enumerate(FREQUENCIES)]
    fields = {
        "dig": [*info["dig"][:3], *digitised, *info["dig"][3:]],
        "hpi_meas": [{"hpi_coils": drives}],
        "hpi_results": [result],
        "lowpass": 330.0,
    }
    return sensors_from_info(mne.Info(**(dict(info) | fields)))


def _coil_signals(scene, places):
    """The head sways by 4 mm and breathes, so that nearly every pose needs a fit of its own."""
    phases = np.linspace(0, 2 * np.pi, _KNOTS + 1)[:, None]
    moves = np.sin(phases) * [0.02, 0, 0.01, 0.003, 0.001, -0.002]
    moves += np.sin(15 * phases) * [0.003, 0, 0, 0, 0.0003, 0.0002]
    fields = []
    for pose in map(rigid_motion, moves):
        turned = places @ pose[:3, :3].T
        pairs = zip(turned + pose[:3, 3], 1e-8 * unit(turned - _CENTRE), strict=True)
        fields.append(np.transpose([scene.distant(place, moment) for place, moment in pairs]))
    length = round(SECONDS * SFREQ) // _KNOTS
    ramp, parts = np.arange(length) / length, []
    for knot in range(_KNOTS):
        waves = np.sin(2 * np.pi * FREQUENCIES[:, None] * (knot + ramp) * length / SFREQ)
        parts.append(fields[knot] @ (waves * (1 - ramp)) + fields[knot + 1] @ (waves * ramp))
    return np.hstack(parts)


def _minute():
    scene = patient.Composer(patient.helmet_and_cap())
    patient.add_background(scene, np.zeros(0, int))
    patient.add_artefacts(scene)
    wire = patient.Imprint(scene.distant((0.03, 0.08, -0.04), (2e-8, 1e-8, 2e-8)))
    scene.add(scene.rhythm(0.3, 0.5), wire)
    for focus, seconds in zip(epilepsy.FOCI, SPIKES, strict=True):
        onsets = np.array(seconds) * round(patient.SFREQ)
        course = sum(epilepsy.spike(each, focus.size, scene.random) for each in onsets)
        scene.add(course, scene.dipole(focus.position, focus.direction))
    count, mixture = round(SECONDS * patient.SFREQ), patient.measured(scene, 1).source
    courses = mixture.courses[:, :count] * scipy.signal.windows.tukey(count, 0.02)
    samples = mixture.patterns @ scipy.signal.resample(courses, round(SECONDS * SFREQ), axis=1)
    samples += mixture.noise[:, None] * scene.random.standard_normal(samples.shape, np.float32)
    scalp = scene.sensors.digitization.of("scalp")
    places = scalp[(unit(scalp - _CENTRE) @ _COILS.T).argmax(axis=0)]
    samples[scene.meg] += _coil_signals(scene, places)
    return _with_coils(scene.sensors, places), samples.astype(np.float32)


def long_visit(folder, runs, minutes):
    """The files of so many runs, and a T1. Those that `folder` has already are kept."""
    paths = [folder / f"run{k + 1}_{minutes:g}min_raw.fif" for k in range(runs)]
    folder.mkdir(parents=True, exist_ok=True)
    if not all(each.exists() for each in paths):
        sensors, samples = _minute()
        for number, path in enumerate(paths):
            source = _Repeated(samples, round(number * 9 * SFREQ))
            if not path.exists():
                api.write(api.Recording(sensors, SFREQ, round(minutes * 60 * SFREQ), source), path)
    t1 = folder / "simulated_T1.nii"
    return paths, t1 if t1.exists() else write_mri(folder, patient.LESION).t1
