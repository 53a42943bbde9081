"""A matrix of any measure, with the choices that depend on its band."""

import math

import numpy as np

from workbench.core.data import Array, Connectivity, Regions
from workbench.core.data.connectivity import ConnectivityMeasure
from workbench.core.data.spectra import Band, band_bins
from workbench.core.errors import InputError
from workbench.core.feedback import warn
from workbench.core.running.parallel import serial_blas
from workbench.core.spectral.rest.envelopes import envelope_correlation
from workbench.core.spectral.rest.phases import lagged_coupling, phase_locking_value
from workbench.core.spectral.rest.segments import RestSegments

_USUAL_SECONDS, _USUAL_CYCLES, _FEWEST_CYCLES = 2, 5, 2
_LOWEST = 0.1
# A band narrower than this (Hz) that holds a line of the mains asks for that very line.
_LINE_BAND = 4.0
_LEAKS = (
    "PLV counts leakage as coupling: neighbours are alike because they share sources. The other "
    "measures resist that."
)


def check_band(band: Band, sfreq: float) -> None:
    """Refuse a `band` (Hz) that has no rhythm in data sampled at `sfreq` (Hz)."""
    asked = f"The band {band[0]:g} to {band[1]:g} Hz"
    if band[1] <= band[0]:
        raise InputError(f"{asked} has no width. Give the lower frequency, and then the higher.")
    if band[0] < _LOWEST:
        raise InputError(f"{asked} holds the offset and the drift. Begin it at 0.1 Hz or above.")
    if band[1] >= sfreq / 2:
        raise InputError(f"{asked} reaches the Nyquist frequency. End it below {sfreq / 2:g} Hz.")


def suited_seconds(band: Band, measure: ConnectivityMeasure) -> float:
    """Return the segments' usual length. An envelope runs on from one segment to the next."""
    cycles = _FEWEST_CYCLES if measure == "envelope" else _USUAL_CYCLES
    return max(_USUAL_SECONDS, math.ceil(cycles / band[0]))


def mains_lines(segments: RestSegments, band: Band) -> tuple[float, ...]:
    """Return the mains' harmonics (Hz) in or beside `band`, which would couple all signals."""
    recording = segments.recording
    if not (mains := recording.sensors.mains) or band[1] - band[0] < _LINE_BAND:
        return ()
    lines = np.arange(mains, min(1.25 * band[1], recording.sfreq / 2 - 2), mains)
    return tuple(lines[lines > 0.75 * band[0]].tolist())


def bins_of(segments: RestSegments, band: Band) -> Array:
    """Return the numbers of the segments' frequencies in `band` (Hz), but for the mains'."""
    hertz = segments.frequencies
    bins = np.arange(len(hertz))[band_bins(hertz, band)]
    for line in mains_lines(segments, band):
        clear = np.abs(hertz[bins] - line) > 2.5 * hertz[1]  # The taper's main lobe, and a little.
        bins = bins[clear] if clear.any() else bins
    return bins


def check_segments(segments: RestSegments, band: Band) -> None:
    """Refuse segments that are too short for the rhythms of `band` (Hz)."""
    if segments.seconds * band[0] < _FEWEST_CYCLES:
        raise InputError(
            f"Segments of {segments.seconds * 1e3:.0f} ms are too short for a rhythm of "
            f"{band[0]:g} Hz. Use {_FEWEST_CYCLES / band[0] * 1e3:.0f} ms or more."
        )


def connectivity_of(
    segments: RestSegments,
    rows: Array,
    measure: ConnectivityMeasure,
    band: Band,
    regions: Regions | None = None,
    mixing: Array | None = None,
) -> Connectivity:
    """Return the matrix between the channels `rows`, or the `regions` that `mixing` makes of them.

    `mixing` is (regions, len(rows)); without it, the channels are the regions' own currents.
    """
    sensors, lines = segments.recording.sensors, mains_lines(segments, band)
    names = regions.names if regions else sensors.names_of(rows)
    if len(names) < 2:
        raise InputError(f"Connectivity needs two signals or more, and there is only {names[0]}.")
    with serial_blas():
        if measure == "envelope":
            found = envelope_correlation(segments, rows, mixing, band, lines)
        elif measure == "plv":
            found = phase_locking_value(segments, rows, mixing, bins_of(segments, band))
            warn(_LEAKS)
        else:
            found = lagged_coupling(segments, rows, mixing, bins_of(segments, band), measure)
    return Connectivity(
        "regions" if regions else "sensors",
        names,
        found.values,
        measure,
        (float(band[0]), float(band[1])),
        regions,
        None if regions else sensors,
        len(segments.used),
        segments.seconds,
        found.chance,
        found.level,
        notes=(f"Without the mains at {sensors.mains:g} Hz and its harmonics",) if lines else (),
    )
