"""The fields of fitted dipoles, also of those that carry none, as those from a file."""

import numpy as np

from workbench.core.data import Array, DipoleModel, Dipoles, Evoked, Sensors
from workbench.core.data.geometry import unit
from workbench.core.data.layout import placed
from workbench.core.errors import InputError
from workbench.core.feedback import warn
from workbench.core.forward.conductor import Conductor, LeadField
from workbench.core.forward.electrodes import placed_electrodes
from workbench.core.forward.spheres.sphere import DEFAULT_ORIGIN, Sphere


def dipole_patterns(dipoles: Dipoles, sensors: Sensors, conductor: Conductor | None) -> Array:
    """Return the field (dipoles, all channels) of each dipole at 1 A·m. The map projects it.

    Electrodes are included if the conductor has layers for them, or if there is no MEG.
    """
    if conductor is None:
        known = np.isfinite(dipoles.origin[0]).all()
        if not known:
            warn("The dipoles name no sphere, so the one at (0, 0, 40) mm is used.")
        conductor = Sphere(dipoles.origin[0] if known else np.array(DEFAULT_ORIGIN))
    rows, patterns = placed(sensors), np.zeros((len(dipoles), len(sensors)))
    if not len(rows) or getattr(conductor, "skull_conductivity", None):
        rows = np.union1d(rows if sensors.device_to_head else rows[:0], placed_electrodes(sensors))
    if not len(rows):
        raise InputError("The measurement has no MEG channel or electrode at a known place.")
    lead = LeadField(conductor, sensors, rows).lead(dipoles.position)
    patterns[:, rows] = np.einsum("ni,nic->nc", unit(dipoles.moment), lead)
    return patterns


def modelled_field(
    fit: Dipoles | DipoleModel, evoked: Evoked, time: float, conductor: Conductor | None
) -> Array:
    """Return the field (all channels,) of the dipoles that hold at `time` (s)."""
    dipoles, times = (fit.dipoles, fit.times) if isinstance(fit, DipoleModel) else (fit, fit.time)
    now = np.flatnonzero(np.abs(times - time) < 0.5 / evoked.sfreq)
    if not len(now):
        raise InputError(f"No dipole was fitted at {time * 1e3:z.1f} ms. Map a time that has one.")
    if dipoles.condition and dipoles.condition != evoked.name:
        warn(f"The dipoles were fitted to {dipoles.condition!r}, not to {evoked.name!r}.")
    if isinstance(fit, DipoleModel):
        strengths = fit.waveforms[:, now[0]]
    else:
        dipoles = dipoles.pick(now)
        strengths = dipoles.amplitude
    patterns = dipoles.patterns
    if conductor or patterns is None or patterns.shape[1] != len(evoked.sensors):
        patterns = dipole_patterns(dipoles, evoked.sensors, conductor)
    return strengths @ patterns
