"""Power spectra of a recording or of trials, and the power in a band."""

from typing import Annotated

import numpy as np

from workbench.core.data import Averages, Recording, RegionSpectra, Table
from workbench.core.data.kinds import ANALOG
from workbench.core.data.modalities import signal_kinds
from workbench.core.data.selection import select
from workbench.core.data.spectra import Spectra, squared_unit
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.spectral.pass_band import passed_part, passing
from workbench.core.spectral.spectra.segments import densities
from workbench.steps.parameters.common import RecordingSpan, Selection
from workbench.steps.parameters.rhythms import (
    FrequencyBand,
    PassBandOptions,
    Segment,
    SegmentedTrials,
    SegmentOptions,
)
from workbench.steps.parameters.trials import AsFiltered
from workbench.steps.parameters.waveforms import SignalSource, as_recording
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with
from workbench.study.steps.step import step

METHOD_TITLES = {"welch": "Welch", "multitaper": "Multitaper"}
# The spectrum of an average's trials is free of its filter from here (Hz) up.
_SLOWEST = 2.0


@parameter_group()
class LongSegments(SegmentOptions):
    segment: Segment = 2000


@step("Spectrum", menu="Rhythms", label=lambda result: result.title)
def spectrum(
    data: SignalSource,
    *,
    trials: SegmentedTrials,
    span: RecordingSpan = None,
    channels: Selection = (),
    tapering: LongSegments,
    pass_band: PassBandOptions,
) -> Spectra:
    """Compute each channel's spectral density, over a recording or over trials.

    Segments that touch a span marked bad are left out. A recording's spectrum shows its filter.
    Returns a one-sided density for each channel, in SI units squared per Hz.
    """
    data, trials, span = as_recording(data, trials, span)
    if isinstance(data, Averages):
        data = pass_band.opened(data, (_SLOWEST, np.inf))
    sensors = data.sensors
    measured = sensors.of_kind(*ANALOG, *signal_kinds(sensors), with_bads=True)
    rows = np.intersect1d(select(sensors, channels), measured)
    if not len(rows):
        raise InputError("Select some MEG, EEG or other measured channels.")
    with stage(0, 0.4):
        segments, name = tapering.segments(data, trials, span)
    sensors = segments.recording.sensors
    with stage(0.2, 1):
        density = densities(segments, rows)
    title = ", ".join(filter(None, (f"{METHOD_TITLES[tapering.method]} spectrum", name)))
    counts = len(segments.begins), len(segments.tapers)
    return Spectra(title, sensors, rows, segments.frequencies, density, tapering.method, *counts)


@step("Band power", menu="Rhythms")
def band_power(
    data: Annotated[
        Spectra | RegionSpectra | Recording,
        Param("Spectra of channels or of regions, or a recording for its Welch spectra."),
    ],
    band: FrequencyBand = (8, 13),
    reject: Annotated[
        bool,
        Param(
            "With a recording: leave out segments with artefacts.",
            formerly=lambda _: False,
            label="Reject artefacts",
        ),
        only_with("Spectra have been computed already.", data=Recording),
    ] = True,
    as_filtered: AsFiltered = False,
) -> Table:
    """List each channel's power in a band, and the share of its whole power that this is.

    Returns a row for each channel, with the power's unit and the share in per cent. Regions also
    get the frequency of their highest peak in the band.
    """
    if isinstance(data, RegionSpectra):
        columns = (data.in_band(band, each).tolist() for each in ("absolute", "relative", "peak"))
        titles = "region", "power_nAm2", "share_percent", "peak_Hz"
        return Table(titles, tuple(zip(data.names, *columns, strict=True)))
    if isinstance(data, Spectra):
        spectra = data
    else:
        recording = data if as_filtered else passing(data, band, band[1] - band[0])
        spectra = spectrum.function(recording, reject=reject)
    if not as_filtered:
        band = passed_part(spectra.sensors, band, 2 * spectra.frequencies[-1])
    power, whole = spectra.band_power(band), spectra.band_power((0, spectra.frequencies[-1]))
    shares = 100 * power / np.where(whole > 0, whole, np.nan)
    rows = zip(
        spectra.names,
        (power * spectra.factors**2).tolist(),
        map(squared_unit, spectra.units),
        shares.tolist(),
        strict=True,
    )
    return Table(("channel", "power", "unit", "share_percent"), tuple(rows))
