"""The parameters with which a step takes the trials of sensors, of regions or of dipoles."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from workbench.core.data import DipoleModel, Dipoles, Evoked, Forward, Regions
from workbench.core.errors import InputError
from workbench.core.forward.heads.model import HeadModel
from workbench.core.imaging.minimum_norm.operator import linear_operator
from workbench.core.imaging.problem import set_up_inverse
from workbench.core.imaging.regions.making import regions_on, uniquely_named
from workbench.core.spectral.signals import Signals, dipole_signals, region_signals, sensor_signals
from workbench.steps.forward.head_models import HeadOptions
from workbench.steps.parameters.channels import good_rows, modelled_rows
from workbench.steps.parameters.imaging import CentredNoiseOptions, trials_with_noise
from workbench.study.steps.groups import flattened, parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with

_FOR_REGIONS = only_with("This is for regions.", regions=True)


@parameter_group(("channels", "regions", "forward", "dipoles", "head", "noise", "snr"))
class SignalChoice(CentredNoiseOptions):
    """Whether a step follows sensors, regions or dipoles, and how their currents are estimated."""

    channels: Annotated[
        Sequence[str],
        Param(
            "The sensors to pair, or those that regions and dipoles are estimated from: selections "
            "(Left-temporal), types (meg, eeg), names or patterns. By default MEG if there is any.",
            suggest="modelled",
            blank="all",
        ),
    ] = ()
    regions: Annotated[
        Sequence[Regions] | None,
        Param("Use the mean currents of these regions in place of sensors.", blank="not by region"),
    ] = None
    forward: Annotated[
        Forward | None,
        Param("For regions: the forward model.", label="Forward model"),
        _FOR_REGIONS,
    ] = None
    dipoles: Annotated[
        Sequence[Dipoles | DipoleModel] | None,
        Param(
            "Use the waveforms of these dipoles, fitted together, in place of sensors.",
            blank="not by dipole",
        ),
        not_with("The regions are used instead.", regions=True),
    ] = None
    head: Annotated[
        HeadModel | None,
        Param(
            "For dipoles: the head model that they were fitted in.",
            label="Head model",
            blank="that of the dipoles",
            advanced=True,
        ),
        only_with("This is for dipoles.", dipoles=True),
    ] = None
    snr: Annotated[
        float,
        Param("For regions: the minimum norm's SNR.", "", "SNR", 0.01, 10_000, advanced=True),
        _FOR_REGIONS,
    ] = 3

    def signals(self, trials: Sequence[Evoked]) -> Signals:
        """Return one set of filters for all `trials`, which share their channels."""
        regions, forward, dipoles, first = self.regions, self.forward, self.dipoles, trials[0]
        if regions and dipoles:
            raise InputError("Give regions or dipoles, not both.")
        if any(each.sensors.names != first.sensors.names for each in trials):
            raise InputError(
                "The conditions have different channels. Take them from one recording."
            )
        sensors = first.sensors.with_bads(name for each in trials for name in each.sensors.bads)
        if not (regions or dipoles):
            return sensor_signals(sensors, good_rows(sensors, self.channels))
        marked, noise = trials_with_noise(
            replace(first, sensors=sensors), self, channels=self.channels
        )
        sensors, rows = marked.sensors, modelled_rows(marked.sensors, self.channels)
        if dipoles:
            table = dipoles[0].dipoles if isinstance(dipoles[0], DipoleModel) else dipoles[0]
            model = HeadOptions(head=self.head).suited_to(table).head_model(sensors, rows)
            signals = dipole_signals(sensors, rows, dipoles, model.conductor, noise.covariance)
            return replace(signals, notes=(f"Head model: {model.title}", f"Noise: {noise.title}"))
        if forward is None:
            raise InputError("Regions need a forward model. Give forward.")
        found = [item for each in regions or () for item in regions_on(each, forward.sources).items]
        problem, notes = set_up_inverse(sensors, rows, forward, *noise)
        operator = linear_operator(problem, "mne", self.snr)
        return replace(region_signals(operator, uniquely_named(found), trials), notes=notes)


@flattened
def signals_of(trials: Sequence[Evoked], choice: SignalChoice) -> Signals:
    """Make the filters that give sensors, regions or dipoles in single trials.

    Returns one set for all `trials`, which share their channels. `channels` are the signals, by
    default the good MEG channels, or without MEG the EEG; with regions or dipoles, those that the
    currents are estimated from.
    """
    return choice.signals(trials)
