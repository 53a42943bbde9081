"""The product's numerics against closed forms, through the compiler, BLAS, FFTs and threads.

Each trial returns its error. None takes its truth from the code that it tests.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from workbench.core.data import (
    Array,
    ArraySource,
    Averages,
    Coils,
    Evoked,
    Points,
    Recording,
    Sensors,
    Transform,
)
from workbench.core.errors import CancelledError
from workbench.core.feedback import collecting_warnings, progress, stage
from workbench.core.forward.spheres.sphere import Sphere
from workbench.core.signal.averaging import trials
from workbench.core.signal.averaging.rejection import Rejection
from workbench.core.spectral.spectra.welch import welch
from workbench.steps.dipoles.fit import fit_dipole
from workbench.steps.signal.adjustments import with_filter

_ORIGIN = np.array([0.0, 0.0, 0.04])
_SOURCE, _MOMENT = np.array([-0.045, 0.015, 0.08]), np.array([1e-8, 3e-8, 0.0])
_SFREQ = 1000.0

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SelfTest:
    """The outcome of one numerical test.

    `error` and `limit` are in `unit`. Where the trial broke down, `failure` says how.
    """

    name: str
    passed: bool
    error: float | None
    limit: float
    unit: str
    failure: str | None = None


def _directions(count: int = 150) -> Array:
    """A spiral over the upper hemisphere, (count, 3)."""
    height, turn = np.linspace(0.0, 0.99, count), np.arange(count) * np.pi * (3 - np.sqrt(5))
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def _radial_probes() -> Coils:
    return Coils.probes(Points(_ORIGIN + 0.12 * _directions(), "device"), _directions())


def _biot_savart(source: Array, moment: Array) -> Array:
    """At the probes (T). In a sphere, volume currents add nothing to the radial field."""
    offsets = _ORIGIN + 0.12 * _directions() - source
    field = 1e-7 * np.cross(moment, offsets) / np.linalg.norm(offsets, axis=1)[:, None] ** 3
    return (field * _directions()).sum(axis=1)


def _sensors(count: int) -> Sensors:
    return Sensors(
        tuple(f"MEG {k}" for k in range(count)),
        ("mag",) * count,
        _radial_probes().pick(np.arange(count)),
        device_to_head=Transform("device", "head", np.eye(4)),
    )


def _recording(samples: Array) -> Recording:
    return Recording(_sensors(1), _SFREQ, len(samples), ArraySource(samples[None]))


def _relative(found: Array, true: Array) -> float:
    return float(np.abs(found - true).max() / np.abs(true).max())


def _sphere_field() -> float:
    sources = _ORIGIN + 0.06 * _directions(256)  # Enough to be spread over threads.
    found = _MOMENT @ Sphere(_ORIGIN).field(_radial_probes()).lead(sources)
    return _relative(found, np.array([_biot_savart(each, _MOMENT) for each in sources]))


def _dipole_fit() -> float:
    field = _biot_savart(_SOURCE, _MOMENT)
    evoked = Evoked("Simulated", _sensors(len(field)), field[:, None], _SFREQ, 0.0, 1)
    x, y, z = _ORIGIN * 1e3
    fitted = fit_dipole(Averages((evoked,)), 0, sphere=(x, y, z))
    return float(np.linalg.norm(fitted.position[0] - _SOURCE) * 1e3)


def _sine(frequency: float) -> Array:
    return 1e-12 * np.sin(2 * np.pi * frequency * np.arange(4000) / _SFREQ)


def _low_pass() -> float:
    """10 Hz passes undelayed, and 120 Hz goes."""
    filtered = with_filter(_recording(_sine(10) + _sine(120)), None, 40)
    return _relative(filtered.read(1000, 3000)[0], _sine(10)[1000:3000])


def _average() -> float:
    """Events every 100 ms keep 10 Hz, and cancel 5 Hz."""
    condition = trials.Condition("Simulated", np.arange(500, 3500, 100), (0.0, 0.2))
    recording = _recording(_sine(10) + _sine(5))
    [evoked] = trials.average(recording, [condition], Rejection()).conditions
    return _relative(evoked.data[0], _sine(10)[:201])


def _power() -> float:
    """Parseval: a sine's density sums to half its squared amplitude."""
    frequencies, density = welch(_recording(_sine(50)), np.array([0]), 0, 4000, 1000)
    return float(abs(density.sum() * frequencies[1] / 0.5e-24 - 1))


_TRIALS: tuple[tuple[str, Callable[[], float], float, str], ...] = (
    ("Field of a dipole", _sphere_field, 1e-9, "relative"),
    ("Dipole fit", _dipole_fit, 0.01, "mm"),
    ("Low-pass filter", _low_pass, 0.005, "relative"),
    ("Average", _average, 1e-5, "relative"),
    ("Power spectrum", _power, 1e-5, "relative"),
)


def _outcome(name: str, trial: Callable[[], float], limit: float, unit: str) -> SelfTest:
    try:
        with collecting_warnings():
            error = trial()
    except CancelledError:
        raise
    except Exception as fault:
        logger.exception("The self-test %r broke down", name)
        cause = f"{type(fault).__name__}: {' '.join(str(fault).split())}"
        return SelfTest(name, False, None, limit, unit, cause)
    if not np.isfinite(error):
        return SelfTest(name, False, None, limit, unit, "the result is not a number")
    return SelfTest(name, error <= limit, error, limit, unit)


def self_test() -> list[SelfTest]:
    outcomes = []
    for done, trial in enumerate(_TRIALS):
        progress(done / len(_TRIALS))
        with stage(done / len(_TRIALS), (done + 1) / len(_TRIALS)):
            outcomes.append(_outcome(*trial))
    return outcomes
