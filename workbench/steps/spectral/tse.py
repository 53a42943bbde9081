"""Temporal spectral evolution."""

from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Waveforms
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.filters.fir import Filter
from workbench.core.spectral.time_frequency.tse import evolution_waveforms
from workbench.steps.parameters.channels import chosen_channels
from workbench.steps.parameters.common import FROM_TO, Selection, Span, seconds
from workbench.steps.parameters.rhythms import PassBandOptions
from workbench.steps.parameters.trials import LimitedTrialChoice, TrialSource
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


@step("Temporal spectral evolution", menu="Rhythms", label=lambda result: result.title)
def tse(
    data: TrialSource,
    *,
    trials: LimitedTrialChoice,
    band: Annotated[Span, Param("The rhythm's band.", "Hz", minimum=0.1, parts=FROM_TO)] = (14, 30),
    channels: Selection = (),
    combine_pairs: Annotated[
        bool, Param("Take each site's two planar gradiometers as one vector.")
    ] = False,
    induced: Annotated[bool, Param("First take the average from each trial.")] = False,
    smoothing: Annotated[float, Param("The length of a moving mean.", "ms", minimum=0)] = 50,
    baseline: Annotated[
        Span | None, Param("Give the change from this span.", "ms", parts=FROM_TO, blank="none")
    ] = None,
    baseline_mode: Annotated[
        Literal["percent", "difference"], Param("The change in per cent, or in the channels' unit.")
    ] = "percent",
    pass_band: PassBandOptions,
) -> Waveforms:
    """Follow a rhythm's amplitude: band-pass, rectify, and average over trials.

    Returns a waveform for each channel or pair, all in one unit. So unless that is per cent, only
    the first type among the channels is kept: planar gradiometers, then magnetometers, then EEG.
    """
    with stage(0.0, 0.3):
        evoked = trials.mean(pass_band.opened(data, band, band[1] - band[0]))
    Filter(*band).check(evoked.sfreq)
    band = pass_band.held(evoked.sensors, band, evoked.sfreq)
    if smoothing >= round(np.ptp(trials.window or evoked.times * 1e3), 6):
        raise InputError(f"Smoothing over {smoothing:g} ms spans the whole window. Shorten it.")
    rows, quiet = chosen_channels(evoked.sensors, channels), baseline and seconds(baseline)
    with stage(0.3, 1.0):
        return evolution_waveforms(
            evoked, rows, band, smoothing / 1e3, induced, combine_pairs, quiet, baseline_mode
        )
