"""A dipole fit that is set up once and can then be made at any time, as the cursor moves."""

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from workbench.core.data import (
    Anatomy,
    Array,
    Averages,
    Coregistration,
    Covariance,
    Dipoles,
    Evoked,
    Recording,
    Transform,
)
from workbench.core.data.selection import select
from workbench.core.errors import InputError
from workbench.core.forward.head_model import HeadModel
from workbench.core.forward.placed_head import PlacedHead
from workbench.core.inverse.dipole_fit import DipoleFitter
from workbench.core.inverse.fit_checks import (
    Limits,
    broken_channels,
    check_data,
    check_dipoles,
    check_inside,
    check_residual,
    ruling_channels,
)
from workbench.core.inverse.pattern_channels import pattern_rows
from workbench.core.signal.excerpts import Excerpts
from workbench.io.presets import Presets, presets
from workbench.steps.common import Span, noise_of, prepared, seconds, split_names
from workbench.steps.head import Point, head_model_of

SETUP_PARAMETERS = (
    "data",
    "condition",
    "channels",
    "noise",
    "sphere",
    "baseline",
    "bad",
    "head",
    "bem",
    "trans",
    "position",
    "orientation",
)
"""The parameters of `fit_dipole` that `FitSetup` takes."""

Pick = Literal["each", "peak", "best-g"]
_AUTO = "auto"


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
    """`dipoles`, the `fitter` that found them, and the data that they were fitted to."""

    dipoles: Dipoles
    fitter: DipoleFitter
    samples: Evoked


class FitSetup:
    """Takes the arguments of `fit_dipole`, in its units. The methods take seconds."""

    def __init__(
        self,
        data: Averages | Recording,
        condition: str | None = None,
        channels: Sequence[str] = (),
        noise: str | Covariance = "fixed",
        sphere: Point | None = None,
        baseline: Span | None = None,
        bad: Sequence[str] = (),
        head: HeadModel | None = None,
        bem: Anatomy | None = None,
        trans: Coregistration | Transform | None = None,
        position: Point | None = None,
        orientation: Point | None = None,
    ) -> None:
        if isinstance(trans, Transform) and not (bem or head):
            raise InputError(
                "A transform has no surfaces to place. Give bem too, or leave trans out."
            )
        self.source: Evoked | Excerpts
        if isinstance(data, Averages):
            self.source = prepared(data, condition, baseline, bad)
        elif condition:
            raise InputError("A recording has no conditions. Leave condition out, or average it.")
        else:
            self.source = Excerpts(replace(data, sensors=data.sensors.with_bads(split_names(bad))))
        self.sensors, terms = self.source.sensors, split_names(channels)
        self._rows = select(self.sensors, [term for term in terms if term.lower() != _AUTO])
        self._automatic = _AUTO in map(str.lower, terms)
        self._model = head_model_of(self.sensors, sphere, bem, trans, head)
        self._trans, self._noise, self._limits = trans, noise, site_limits()
        self._baseline = seconds(baseline) if baseline else None
        self._position = None if position is None else np.array(position) / 1e3
        self._orientation = None if orientation is None else np.array(orientation, float)
        self._fitters = lru_cache(8)(self._new_fitter)
        self._broken = lru_cache(2)(lambda span: broken_channels(self._background(span)))

    def at(self, time: float) -> Dipoles:
        """The dipole at the sample nearest to `time`. It is not checked, but has its suspects."""
        return self.fit(time).dipoles

    def pattern_channels(self, time: float) -> tuple[str, ...]:
        """The selected channels that lie around the extrema of the strongest pattern at `time`."""
        return self.sensors.names_of(self._pattern_rows(self._samples(time, None)))

    def fit(self, time: float, until: float | None = None, pick: Pick = "each") -> Fit:
        samples = self._samples(time, until)
        rows = self._pattern_rows(samples) if self._automatic else self._rows
        fitter = self._fitter(rows, samples, fixed=True)
        chosen = [_peak(fitter, samples)] if pick == "peak" else slice(None)
        dipoles = fitter.fit(samples.data[:, chosen], samples.times[chosen])
        if pick == "best-g":
            dipoles = dipoles.pick([int(dipoles.goodness.argmax())])
        broken = [row for row in self._broken(samples.baseline) if row in fitter.rows]
        suspects = dict.fromkeys([*broken, *ruling_channels(dipoles, fitter, self._limits)])
        dipoles = replace(dipoles, condition=samples.name, suspects=self.sensors.names_of(suspects))
        if isinstance(self.source, Excerpts) and samples.baseline:
            begin, end = samples.baseline
            comment = f"Baseline {begin * 1e3:.0f} to {end * 1e3:.0f} ms"
            dipoles = replace(dipoles, comments=(comment,))
        return Fit(dipoles, fitter, samples)

    def check(self, fit: Fit) -> None:
        """Warn of every reason to doubt `fit`."""
        dipoles, fitter, samples = fit
        span = samples.baseline
        check_data(self._background(span), fitter.rows, self._broken(span))
        check_dipoles(dipoles, fitter, self._limits)
        check_inside(dipoles, fitter, self._placed_head(), self._limits)
        columns = [samples.sample_at(time) for time in dipoles.time]
        check_residual(dipoles, fitter, samples.data[:, columns], self._limits)

    def _placed_head(self) -> PlacedHead | None:
        if self._model.anatomy and self._model.head_to_mri:
            return PlacedHead(self._model.anatomy, self._model.head_to_mri)
        if isinstance(self._trans, Coregistration):
            return PlacedHead(self._trans.anatomy, self._trans.head_to_mri)
        return None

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
        noise_varies = isinstance(self._noise, str) and self._noise == "baseline"
        fixed &= self._position is not None or self._orientation is not None
        span = samples.baseline if noise_varies else None
        return self._fitters(tuple(rows.tolist()), span, fixed)

    def _new_fitter(self, rows: tuple[int, ...], span: Span | None, fixed: bool) -> DipoleFitter:
        if isinstance(self.source, Excerpts) and span is None:
            evoked = Evoked("", self.sensors, np.empty((len(self.sensors), 0)), 1.0, 0.0, 1)
        else:
            evoked = self._background(span)
        return DipoleFitter(
            self.sensors,
            np.array(rows),
            self._model.conductor,
            noise_of(self._noise, evoked),
            evoked.trials,
            self._position if fixed else None,
            self._orientation if fixed else None,
        )

    def _pattern_rows(self, samples: Evoked) -> Array:
        sound = np.setdiff1d(self._rows, list(self._broken(samples.baseline)))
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
