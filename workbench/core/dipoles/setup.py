"""A dipole fit that is set up once and can then be made at any time, as the cursor moves."""

from dataclasses import replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from workbench.core.data import Array, Dipoles, Evoked, Recording
from workbench.core.data.modalities import is_eeg
from workbench.core.dipoles.checks import (
    Limits,
    check_coverage,
    check_data,
    check_dipoles,
    check_inside,
    check_residual,
    lone_channels,
    ruling_channels,
)
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.noise import ChosenNoise, NoiseChoice
from workbench.core.dipoles.pattern_channels import pattern_rows
from workbench.core.errors import InputError
from workbench.core.forward.heads.model import HeadModel
from workbench.core.noise.broken_channels import broken_channels, say_left_out
from workbench.core.running.memory import warning_again
from workbench.core.signal.excerpts import Excerpts

Pick = Literal["each", "peak", "best-g"]
_MOST_RULERS = 3


class Fit(NamedTuple):
    """`dipoles`, the `fitter` that found them, the data that they were fitted to, and the rows of
    the channels that were `left_out` as broken, each with the reason."""

    dipoles: Dipoles
    fitter: DipoleFitter
    samples: Evoked
    left_out: dict[int, str]

    @property
    def fields(self) -> Array:
        """The measured field (all channels, n) at each dipole's time."""
        columns = np.rint((self.dipoles.time - self.samples.start) * self.samples.sfreq)
        return self.samples.data[:, columns.astype(int)]


class FitSetup:
    """Fits one dipole to an average or a recording, on the channels `rows`. SI units, head frame.

    With `around_pattern`, only those of them are fitted that cover the strongest field pattern.
    `baseline` is a recording's quiet span; by default it is one near each fit. `position` (3,) and
    `orientation` (3,) fix what they name.
    """

    def __init__(
        self,
        data: Evoked | Recording,
        rows: Array,
        head: HeadModel,
        noise: NoiseChoice,
        limits: Limits,
        around_pattern: bool = False,
        baseline: tuple[float, float] | None = None,
        position: Array | None = None,
        orientation: Array | None = None,
    ) -> None:
        self.source: Evoked | Excerpts
        self._recording: Recording | None
        if isinstance(data, Evoked):  # Broken channels are left out fit by fit.
            self.source, self._recording = replace(noise, find_bad=False).mended(data, rows), None
        else:
            self.source, self._recording = Excerpts(data), data
        self.sensors, self._rows, self._around_pattern = self.source.sensors, rows, around_pattern
        self._sorted = np.unique(rows)
        self._model, self._choice, self._limits = head, noise, limits
        self._baseline, self._position, self._orientation = baseline, position, orientation
        self._fitters = warning_again(self._new_fitter, 8)
        self._noise = warning_again(self._new_noise, 2)
        self._broken = lru_cache(2)(lambda span: broken_channels(self._background(span), rows))

    def at(self, time: float) -> Dipoles:
        """Return the dipole at the sample nearest to `time`, unchecked but with its suspects."""
        return self.fit(time).dipoles

    def pattern_channels(self, time: float) -> tuple[str, ...]:
        """Return the selected channels around the extrema of the strongest pattern at `time`."""
        return self.sensors.names_of(self._pattern_rows(self._samples(time, None), {}))

    def fit(self, time: float, until: float | None = None, pick: Pick = "each") -> Fit:
        """Fit one sample, or those from `time` to `until`. Return the fit, for `check`."""
        samples = self._samples(time, until)
        broken = self._broken(samples.baseline) if self._choice.find_bad else {}
        fit = self._without(samples, pick, {r: why for r, why in broken.items() if r in self._rows})
        for _ in range(_MOST_RULERS * self._choice.find_bad):
            if not (rulers := self._faulty_rulers(fit)):
                break
            fit = self._without(samples, pick, fit.left_out | rulers)
        return fit

    def _without(self, samples: Evoked, pick: Pick, left_out: dict[int, str]) -> Fit:
        rows = np.setdiff1d(self._rows, list(left_out)) if left_out else self._sorted
        rows = self._pattern_rows(samples, left_out) if self._around_pattern else rows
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
            comment = f"Baseline {begin * 1e3:z.0f} to {end * 1e3:z.0f} ms"
            dipoles = replace(dipoles, comments=(comment,))
        return Fit(dipoles, fitter, samples, left_out)

    def _faulty_rulers(self, fit: Fit) -> dict[int, str]:
        """The channels that jump, alone, at a time of the fit."""
        found = lone_channels(fit.fitter, fit.fields)
        return {row: f"alone at {fit.dipoles.time[at] * 1e3:z.0f} ms" for row, at in found.items()}

    def check(self, fit: Fit) -> None:
        """Tell what was left out, and warn of every reason to doubt `fit`."""
        dipoles, fitter, samples, left_out = fit
        span = samples.baseline
        say_left_out(self.sensors, left_out)
        check_data(self._background(span), fitter.rows, self._broken(span))
        check_coverage(dipoles, fitter)
        check_dipoles(dipoles, fitter, self._limits)
        check_inside(dipoles, fitter, self._limits)
        check_residual(dipoles, fitter, fit.fields, self._limits)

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

    def _background(self, span: tuple[float, float] | None) -> Evoked:
        """What the noise and the channels' health are judged by."""
        if isinstance(self.source, Evoked):
            return self.source
        assert span
        return self.source.quiet(span)[0]

    def _fitter(self, rows: Array, samples: Evoked, fixed: bool = False) -> DipoleFitter:
        fixed &= self._position is not None or self._orientation is not None
        span = samples.baseline if self._choice.noise == "baseline" else None
        return self._fitters(tuple(rows.tolist()), span, fixed)

    def _new_noise(self, span: tuple[float, float] | None) -> ChosenNoise:
        if isinstance(self.source, Excerpts) and span is None:
            evoked = Evoked("", self.sensors, np.empty((len(self.sensors), 0)), 1.0, 0.0, 1)
            return self._choice.for_dipoles(evoked, self._rows, self._model, self._recording)
        evoked = self._background(span)
        if self._choice.find_bad:
            broken = self.sensors.names_of(self._broken(evoked.baseline))
            evoked = replace(evoked, sensors=self.sensors.with_bads(broken))
        return self._choice.for_dipoles(evoked, self._rows, self._model)

    def _new_fitter(
        self, rows: tuple[int, ...], span: tuple[float, float] | None, fixed: bool
    ) -> DipoleFitter:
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
            self._choice.noise == "auto",
        )

    def _pattern_rows(self, samples: Evoked, left_out: dict[int, str]) -> Array:
        sound = np.setdiff1d(self._rows, [*self._broken(samples.baseline), *left_out])
        electric = is_eeg(self.sensors, sound)
        if electric.all():  # A pattern of the EEG covers the whole head.
            return sound
        whole = self._fitter(sound[~electric], samples)
        peak = _peak(whole, samples)
        around = pattern_rows(
            whole,
            lambda rows: self._fitter(rows, samples),
            samples.data[:, peak],
            samples.times[peak],
        )
        return np.union1d(around, sound[electric])


def _peak(fitter: DipoleFitter, samples: Evoked) -> int:
    """The sample at which the fitted channels are strongest, in units of their noise."""
    return int((fitter.whiten(samples.data, samples.times) ** 2).sum(axis=1).argmax())
