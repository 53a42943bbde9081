"""The currents of regions as a recording."""

from dataclasses import replace
from typing import Annotated, Literal

from workbench.core.data import Forward, Recording
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.imaging.minimum_norm.operator import linear_operator
from workbench.core.imaging.priors.source_covariance import suited_loose
from workbench.core.imaging.regions.order import anatomical_order
from workbench.core.spectral.currents import currents_of, without_restless_channels
from workbench.io.fif.sensors import with_header_of_sources
from workbench.steps.parameters.imaging import MinimumNormOptions
from workbench.steps.spectral.rest import Parcels, RestModel
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


def _label(currents: Recording) -> str:
    rows = currents.sensors.of_kind("source", with_bads=True)
    return f"Currents of {f'{len(rows)} regions' if len(rows) > 1 else currents.sensors.names[0]}"


@step("Region currents", menu="Sources", label=_label)
def region_currents(
    recording: Annotated[Recording, Param("The recording of MEG or EEG.")],
    forward: Forward,
    regions: Parcels = (),
    mode: Annotated[
        Literal["pca", "aligned"],
        Param(
            "pca follows each region's strongest pattern of currents. aligned is the mean, with "
            "opposite banks turned the same way: alike in all runs, but weak in a large region.",
            label="Combine by",
            titles={"pca": "Strongest pattern (PCA)", "aligned": "Aligned mean"},
        ),
    ] = "pca",
    *,
    model: RestModel,
    inverse: MinimumNormOptions,
) -> Recording:
    """Turn a recording into the signed currents of regions, by the minimum norm.

    Returns a recording with a channel for each region, in A·m, which is computed as it is read.
    It keeps the filters, events, annotations and channels such as EMG, so that spectra, averages,
    time-frequency and coherence take it as they take the sensors'.
    """
    if "source" in recording.sensors.kinds:
        raise InputError("These are currents already. Give the recording of the sensors.")
    with stage(0, 0.4):
        recording = model.mended(recording, None)
        recording = without_restless_channels(recording) if model.find_bad else recording
    with stage(0.4, 0.6):
        parcels, origin = model.parcels(forward, regions)
    if not regions:
        items = (parcels.items[place] for place in anatomical_order(parcels.names))
        parcels = replace(parcels, items=tuple(items))
    with stage(0.6, 1):
        problem, notes = model.problem(recording.sensors, forward)
        loose = suited_loose(forward, inverse.loose)
        operator = linear_operator(problem, "mne", inverse.snr, inverse.depth, loose)
    currents = currents_of(recording, operator, parcels, mode == "aligned", (*notes, *origin))
    return replace(currents, sensors=with_header_of_sources(currents.sensors, recording.sensors))
