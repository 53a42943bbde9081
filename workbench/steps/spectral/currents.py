"""The currents of regions as a recording."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from workbench.core.data import Forward, Recording, Regions
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage
from workbench.core.imaging.inputs import recording_span
from workbench.core.imaging.minimum_norm.operator import linear_operator
from workbench.core.imaging.problem import set_up_inverse
from workbench.core.imaging.regions.making import listed_regions, regions_on, uniquely_named
from workbench.core.imaging.regions.order import anatomical_order
from workbench.core.spectral.currents import currents_of, without_restless_channels
from workbench.io.fif.sensors import with_header_of_sources
from workbench.steps.parameters.channels import (
    ChannelChoice,
    modelled_rows,
    without_broken_channels,
)
from workbench.steps.parameters.imaging import CentredNoiseOptions, MinimumNormOptions
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


def _label(currents: Recording) -> str:
    rows = currents.sensors.of_kind("source", with_bads=True)
    return f"Currents of {f'{len(rows)} regions' if len(rows) > 1 else currents.sensors.names[0]}"


@step("Region currents", menu="Rhythms", label=_label)
def region_currents(
    recording: Annotated[Recording, Param("The recording of MEG or EEG.")],
    forward: Forward,
    regions: Annotated[
        Sequence[Regions] | None,
        Param("Regions, or .label, .annot or .csv files.", blank="all parcels"),
    ] = None,
    *,
    options: CentredNoiseOptions,
    chosen: ChannelChoice,
    norm: MinimumNormOptions,
) -> Recording:
    """Turn a recording into the signed currents of regions, by the minimum norm.

    Returns a recording with a channel for each region, in A·m, which is computed as it is read.
    It keeps the filters, events, annotations and channels such as EMG, so that spectra, averages,
    time-frequency and coherence take it as they take the sensors'.
    """
    if "source" in recording.sensors.kinds:
        raise InputError("These are currents already. Give the recording of the sensors.")
    if regions:
        items = [item for each in regions for item in regions_on(each, forward.sources).items]
    else:
        items = listed_regions(forward.sources, ["*"], ())
        items = [items[place] for place in anatomical_order([each.name for each in items])]
    recording = chosen.marked(recording)
    with stage(0, 0.6):
        if options.find_bad:
            recording = without_broken_channels(recording, None, chosen.channels)
            recording = without_restless_channels(recording)
        with collecting_warnings():  # The currents keep any offset, as the sensors do.
            quiet = recording_span(recording, None, None, False, chosen.channels).judged
        rows = modelled_rows(recording.sensors, chosen.channels)
        noise = options.noise_of(quiet, recording, rows)
    with stage(0.6, 1):
        problem, notes = set_up_inverse(quiet.sensors, rows, forward, *noise)
        operator = linear_operator(problem, "mne", norm.snr, norm.depth, norm.loose)
    named = Regions(forward.sources, uniquely_named(items))
    currents = currents_of(recording, operator, named, notes)
    return replace(currents, sensors=with_header_of_sources(currents.sensors, recording.sensors))
