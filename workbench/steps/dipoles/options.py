"""The parameters that the dipole steps share, and the site's limits for their warnings."""

import zlib
from collections.abc import Hashable, Sequence
from dataclasses import fields, replace
from typing import Annotated, Any

import numpy as np

from workbench.core.data import Averages, Evoked, Recording, Transform
from workbench.core.data.modalities import modelled
from workbench.core.dipoles.checks import (
    Limits,
    check_data,
)
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.input import DipoleInput
from workbench.core.dipoles.setup import FitSetup
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, warn
from workbench.core.running.memory import record_cache
from workbench.io.presets import Presets, presets
from workbench.steps.forward.head_models import HeadOptions, Point
from workbench.steps.parameters.common import (
    FROM_TO,
    BadChannels,
    Baseline,
    ModelledChannels,
    Span,
    prepared,
    seconds,
    split_names,
)
from workbench.steps.parameters.noise import NoiseOptions
from workbench.study.steps.groups import flattened, parameter_group
from workbench.study.steps.parameter import Param

_AUTO = "auto"


@parameter_group(("channels", "noise", "baseline", "bad"))
class DataOptions(NoiseOptions):
    """The parameters that choose the channels, the noise and the baseline of a fit."""

    channels: ModelledChannels = ()
    baseline: Baseline = None
    bad: BadChannels = ()


@parameter_group(("channels", "noise", "sphere", "baseline", "bad"))
class ModelOptions(DataOptions, HeadOptions):
    """The parameters that choose the channels, noise and head model for dipoles in an average."""

    def prepared(self, data: Averages, condition: str | None) -> tuple[Evoked, DipoleFitter]:
        """Return one condition of `data`, mended and with its baseline, and its fitter."""
        evoked = prepared(data, condition, self.baseline, self.bad)
        evoked = self.mended(evoked, modelled(evoked.sensors, self.channels))
        return evoked, self.fitter(evoked)

    def fitter(self, evoked: Evoked, recording: Recording | None = None) -> DipoleFitter:
        """Return the fitter of an average, or of the `recording` whose quiet span `evoked` is."""
        sensors = evoked.sensors
        rows = modelled(sensors, self.channels)
        head = self.head_model(sensors, rows)
        noise, title = self.for_dipoles(evoked, rows, head, recording)
        return DipoleFitter(
            sensors,
            rows,
            head,
            noise,
            evoked.trials,
            noise_title=title,
            balances=self.noise == "auto",
        )


@parameter_group()
class FitOptions(ModelOptions):
    """The same for one dipole, which may choose its own channels and be fitted to a recording."""

    channels: Annotated[
        Sequence[str],
        Param(
            "meg, eeg, or both; by default MEG if there is any. Regions (Left, Right-temporal), "
            "channel names, patterns and types (grad, mag) narrow them, and auto keeps the MEG "
            "around the strongest field pattern.",
            suggest="modelled",
            blank="all MEG, else EEG",
            titles={"auto": "Automatic"},
        ),
    ] = ()
    baseline: Annotated[
        Span | None,
        Param(
            "First remove each channel's mean over this quiet span. By default an average keeps "
            "its own, and a recording takes 500 ms that end 100 to 200 ms before the time.",
            "ms",
            parts=FROM_TO,
            blank="auto",
        ),
    ] = None

    def setup(
        self,
        data: Averages | Recording,
        condition: str | None = None,
        position: Point | None = None,
        orientation: Point | None = None,
    ) -> FitSetup:
        """Return the fit of `data` with these options, ready for any time. `position` is in mm.

        That of an average is kept until another is asked for, as it costs more than many fits.
        """
        if not isinstance(data, Averages):
            return self.new_setup(data, condition, position, orientation)
        options = replace(self, **{name: _frozen(value) for name, value in vars(self).items()})
        evoked, matrix = data.condition(condition), getattr(self.noise, "matrix", np.zeros(0))
        # A script may have changed these in place.
        contents = tuple(zlib.crc32(each.ravel("K").data) for each in (evoked.data, matrix))
        fixed = _frozen(position), _frozen(orientation)
        setup, said = _kept_setup(options, evoked, fixed, contents, site_limits())
        for each in said:
            warn(each)
        return setup

    def new_setup(
        self,
        data: Averages | Recording,
        condition: str | None,
        position: Point | None,
        orientation: Point | None,
    ) -> FitSetup:
        """Return `setup`, made anew."""
        if isinstance(self.trans, Transform) and not (self.bem or self.head):
            raise InputError(
                "A transform has no surfaces to place. Give bem too, or leave trans out."
            )
        source: Evoked | Recording
        if isinstance(data, Averages):
            source = prepared(data, condition, self.baseline, self.bad)
        elif condition:
            raise InputError("A recording has no conditions. Leave condition out, or average it.")
        else:
            source = replace(data, sensors=data.sensors.with_bads(split_names(self.bad)))
        terms = split_names(self.channels)
        rows = modelled(source.sensors, [term for term in terms if term.lower() != _AUTO])
        return FitSetup(
            source,
            rows,
            self.head_model(source.sensors, rows),
            self,
            site_limits(),
            around_pattern=_AUTO in map(str.lower, terms),
            baseline=self.baseline and seconds(self.baseline),
            position=None if position is None else np.array(position) / 1e3,
            orientation=None if orientation is None else np.array(orientation, float),
        )


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | np.ndarray) else value


@record_cache(1)
def _kept_setup(
    options: FitOptions, evoked: Evoked, fixed: tuple[Point | None, Point | None], *_rest: Hashable
) -> tuple[FitSetup, list[str]]:
    """The set-up and its warnings. `_rest` is what else it depends on."""
    with collecting_warnings() as said:
        return options.new_setup(Averages((evoked,)), None, *fixed), said


def site_limit(key: str, chosen: Presets | None = None) -> float:
    """Return one number of the site's presets of limits."""
    try:
        [value] = map(float, (chosen or presets("limits"))[key])
    except ValueError:
        value = np.nan
    if not value >= 0:
        raise InputError(f"{key} in your limits.json must be one number from 0 up, such as [5].")
    return value


def site_limits() -> Limits:
    """Return where the site wants the warnings about dipoles to begin."""
    chosen = presets("limits")
    return Limits(*(site_limit(f"dipole_{each.name}", chosen) for each in fields(Limits)))


@flattened
def dipole_input(
    data: Averages, *, condition: str | None = None, options: ModelOptions
) -> DipoleInput:
    """Prepare an average as `fit_dipole` does, from the same options in the same units.

    Return it with the whitened fields of its head model, for a method that seeks dipoles itself.
    """
    evoked, fitter = options.prepared(data, condition)
    check_data(evoked, fitter.rows)
    return DipoleInput(evoked, fitter)
