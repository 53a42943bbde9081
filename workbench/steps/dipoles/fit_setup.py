"""A dipole fit that is set up once and can then be made at any time, as the cursor moves."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import lru_cache
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from workbench.core.data import Array, Averages, Dipoles, Evoked, Recording, Transform
from workbench.core.data.selection import select
from workbench.core.dipoles.checks import (
    Limits,
    check_data,
    check_dipoles,
    check_inside,
    check_residual,
    lone_channels,
    ruling_channels,
)
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.pattern_channels import pattern_rows
from workbench.core.errors import InputError
from workbench.core.noise.broken_channels import broken_channels, say_left_out
from workbench.core.signal.excerpts import Excerpts
from workbench.io.presets import Presets, presets
from workbench.steps.forward.head_models import HeadOptions, Point
from workbench.steps.parameters.common import (
    FROM_TO,
    BadChannels,
    Baseline,
    Selection,
    Span,
    prepared,
    seconds,
    split_names,
)
from workbench.steps.parameters.noise import ChosenNoise, NoiseOptions
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param


@parameter_group(("channels", "noise", "sphere", "baseline", "bad"))
class ModelOptions(NoiseOptions, HeadOptions):
    """The channels, the noise and the head model with which dipoles are fitted to an average."""

    channels: Selection = ()
    baseline: Baseline = None
    bad: BadChannels = ()

    def prepared(self, data: Averages, condition: str | None) -> tuple[Evoked, DipoleFitter]:
        """Return one condition as it is fitted, and its fitter."""
        evoked = self.mended(prepared(data, condition, self.baseline, self.bad))
        return evoked, self.fitter(evoked)

    def fitter(self, evoked: Evoked, recording: Recording | None = None) -> DipoleFitter:
        """Return the fitter of an average, or of the `recording` whose quiet span `evoked` is."""
        sensors = evoked.sensors
        head, rows = self.head_model(sensors), select(sensors, self.channels)
        noise, title = self.noise_of(evoked, recording)
        return DipoleFitter(sensors, rows, head, noise, evoked.trials, noise_title=title)


@parameter_group()
class FitOptions(ModelOptions):
    """The same for one dipole, which may choose its own channels and be fitted to a recording."""

    channels: Annotated[
        Sequence[str],
        Param(
            "Regions (Left, Right-temporal), channel names or patterns; a type (grad, mag) narrows "
            "them, and auto keeps those around the strongest field pattern. All by default.",
            suggest="selection",
            blank="all",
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


SETUP_PARAMETERS = (
    "data",
    "condition",
    "position",
    "orientation",
    *(each.name for each in fields(FitOptions)),
)
"""The parameters of `fit_dipole` that `FitSetup` takes."""

Pick = Literal["each", "peak", "best-g"]
_AUTO = "auto"
_MOST_RULERS = 3


def site_limit(key: str, chosen: Presets | None = None) -> float:
    """One number of the site's presets of limits."""
    try:
        [value] = map(float, (chosen or presets("limits"))[key])
    except ValueError:
        value = np.nan
    if not value >= 0:
        raise InputError(f"{key} in your limits.json must be one number from 0 up, such as [5].")
    return value


def site_limits() -> Limits:
    """Where the site wants the warnings about dipoles to begin."""
    chosen = presets("limits")
    return Limits(*(site_limit(f"dipole_{each.name}", chosen) for each in fields(Limits)))


class Fit(NamedTuple):
    """`dipoles`, the `fitter` that found them, the data that they were fitted to, and the rows of
    the channels that were `left_out` as broken, each with the reason."""

    dipoles: Dipoles
    fitter: DipoleFitter
    samples: Evoked
    left_out: dict[int, str]


class FitSetup:
    """Takes the arguments of `fit_dipole`, in its units. The methods take seconds."""

    def __init__(
        self,
        data: Averages | Recording,
        condition: str | None = None,
        position: Point | None = None,
        orientation: Point | None = None,
        **options: Any,
    ) -> None:
        self._options = chosen = FitOptions(**options)
        if isinstance(chosen.trans, Transform) and not (chosen.bem or chosen.head):
            raise InputError(
                "A transform has no surfaces to place. Give bem too, or leave trans out."
            )
        self.source: Evoked | Excerpts
        self._recording = data if isinstance(data, Recording) else None
        if isinstance(data, Averages):
            evoked = prepared(data, condition, chosen.baseline, chosen.bad)
            self.source = replace(chosen, find_bad=False).mended(evoked)
        elif condition:
            raise InputError("A recording has no conditions. Leave condition out, or average it.")
        else:
            marked = data.sensors.with_bads(split_names(chosen.bad))
            self.source = Excerpts(replace(data, sensors=marked))
        self.sensors, terms = self.source.sensors, split_names(chosen.channels)
        self._rows = select(self.sensors, [term for term in terms if term.lower() != _AUTO])
        self._automatic = _AUTO in map(str.lower, terms)
        self._model, self._limits = chosen.head_model(self.sensors), site_limits()
        self._baseline = seconds(chosen.baseline) if chosen.baseline else None
        self._position = None if position is None else np.array(position) / 1e3
        self._orientation = None if orientation is None else np.array(orientation, float)
        self._fitters, self._noise = lru_cache(8)(self._new_fitter), lru_cache(2)(self._new_noise)
        self._broken = lru_cache(2)(lambda span: broken_channels(self._background(span)))

    def at(self, time: float) -> Dipoles:
        """The dipole at the sample nearest to `time`. It is not checked, but has its suspects."""
        return self.fit(time).dipoles

    def pattern_channels(self, time: float) -> tuple[str, ...]:
        """The selected channels that lie around the extrema of the strongest pattern at `time`."""
        return self.sensors.names_of(self._pattern_rows(self._samples(time, None), {}))

    def fit(self, time: float, until: float | None = None, pick: Pick = "each") -> Fit:
        """Fit one sample, or those from `time` to `until`."""
        samples = self._samples(time, until)
        broken = self._broken(samples.baseline) if self._options.find_bad else {}
        fit = self._without(samples, pick, {r: why for r, why in broken.items() if r in self._rows})
        for _ in range(_MOST_RULERS * self._options.find_bad):
            if not (rulers := self._faulty_rulers(fit)):
                break
            fit = self._without(samples, pick, fit.left_out | rulers)
        return fit

    def _without(self, samples: Evoked, pick: Pick, left_out: dict[int, str]) -> Fit:
        rows = np.setdiff1d(self._rows, list(left_out))
        rows = self._pattern_rows(samples, left_out) if self._automatic else rows
        fitter = self._fitter(rows, samples, fixed=True)
        chosen = [_peak(fitter, samples)] if pick == "peak" else slice(None)
        dipoles = fitter.fit(samples.data[:, chosen], samples.times[chosen])
        if pick == "best-g":
            dipoles = dipoles.pick([int(dipoles.g.argmax())])
        broken = [row for row in self._broken(samples.baseline) if row in fitter.rows]
        suspects = dict.fromkeys([*broken, *ruling_channels(dipoles, fitter, self._limits)])
        dipoles = replace(dipoles, condition=samples.name, suspects=self.sensors.names_of(suspects))
        if isinstance(self.source, Excerpts) and samples.baseline:
            begin, end = samples.baseline
            comment = f"Baseline {begin * 1e3:.0f} to {end * 1e3:.0f} ms"
            dipoles = replace(dipoles, comments=(comment,))
        return Fit(dipoles, fitter, samples, left_out)

    def _faulty_rulers(self, fit: Fit) -> dict[int, str]:
        """The channels that jump, alone, at a time of the fit."""
        columns = [fit.samples.sample_at(time) for time in fit.dipoles.time]
        found = lone_channels(fit.fitter, fit.samples.data[:, columns])
        return {row: f"alone at {fit.dipoles.time[at] * 1e3:.0f} ms" for row, at in found.items()}

    def check(self, fit: Fit) -> None:
        """Tell what was left out, and warn of every reason to doubt `fit`."""
        dipoles, fitter, samples, left_out = fit
        span = samples.baseline
        say_left_out(self.sensors, left_out)
        check_data(self._background(span), fitter.rows, self._broken(span))
        check_dipoles(dipoles, fitter, self._limits)
        check_inside(dipoles, fitter, self._limits)
        columns = [samples.sample_at(time) for time in dipoles.time]
        check_residual(dipoles, fitter, samples.data[:, columns], self._limits)

    def _samples(self, time: float, until: float | None) -> Evoked:
        source = self.source
        first = source.sample_at(time)
        last = first if until is None else source.sample_at(until)
        if until is not None and last < first:
            raise InputError(
                f"The range ends ({until * 1e3:g} ms) before it begins ({time * 1e3:g} ms)."
            )
        if isinstance(source, Excerpts):
            return source.cut(first, last, self._baseline or source.quiet_near(first, last))
        return replace(source, data=source.data[:, first : last + 1], start=source.times[first])

    def _background(self, span: Span | None) -> Evoked:
        """What the noise and the channels' health are judged by."""
        if isinstance(self.source, Evoked):
            return self.source
        assert span
        return self.source.quiet(span)[0]

    def _fitter(self, rows: Array, samples: Evoked, fixed: bool = False) -> DipoleFitter:
        fixed &= self._position is not None or self._orientation is not None
        span = samples.baseline if self._options.noise == "baseline" else None
        return self._fitters(tuple(rows.tolist()), span, fixed)

    def _new_noise(self, span: Span | None) -> ChosenNoise:
        if isinstance(self.source, Excerpts) and span is None:
            evoked = Evoked("", self.sensors, np.empty((len(self.sensors), 0)), 1.0, 0.0, 1)
            return self._options.noise_of(evoked, self._recording)
        evoked = self._background(span)
        if self._options.find_bad:
            broken = self.sensors.names_of(self._broken(evoked.baseline))
            evoked = replace(evoked, sensors=self.sensors.with_bads(broken))
        return self._options.noise_of(evoked)

    def _new_fitter(self, rows: tuple[int, ...], span: Span | None, fixed: bool) -> DipoleFitter:
        noise, title = self._noise(span)
        return DipoleFitter(
            self.sensors,
            np.array(rows, int),
            self._model,
            noise,
            self.source.trials,
            self._position if fixed else None,
            self._orientation if fixed else None,
            title,
            self._options.noise == "auto",
        )

    def _pattern_rows(self, samples: Evoked, left_out: dict[int, str]) -> Array:
        sound = np.setdiff1d(self._rows, [*self._broken(samples.baseline), *left_out])
        whole = self._fitter(sound, samples)
        peak = _peak(whole, samples)
        return pattern_rows(
            whole,
            lambda rows: self._fitter(rows, samples),
            samples.data[:, peak],
            samples.times[peak],
        )


def _peak(fitter: DipoleFitter, samples: Evoked) -> int:
    """The sample at which the fitted channels are strongest, in units of their noise."""
    return int((fitter.whiten(samples.data, samples.times) ** 2).sum(axis=1).argmax())
