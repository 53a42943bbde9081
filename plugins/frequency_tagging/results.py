"""The plugin's results, and what follows from them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from workbench import api

from .model import hertz
from .windows import mean_of, power_of, ratio


def balance_of(amplitudes: api.Array) -> api.Array:
    """Of `amplitudes` (2, ...): from 1, the first tag alone, to -1, the second alone."""
    return ratio(amplitudes[0] - amplitudes[1], amplitudes[0] + amplitudes[1])


def mean_and_error(values: api.Array) -> tuple[api.Array, api.Array]:
    """Over the first axis, without NaN. The standard error of fewer than two is NaN."""
    mean, count = mean_of(values, 0), np.isfinite(values).sum(axis=0)
    return mean, np.sqrt(mean_of((values - mean) ** 2, 0) / np.where(count > 1, count - 1, np.nan))


def unit_of(sensors: api.Sensors, row: int) -> tuple[str, float]:
    """The unit in which a channel is shown, and the factor to it from SI."""
    kind = api.KINDS[sensors.kinds[row]]
    return kind.unit, kind.per_si


@api.record("frequency_tagging.amplitudes")
class TagAmplitudes:
    """Complex amplitudes `values` (tags, rows, windows) of the channels `rows`, in SI units.

    A value a·exp(iφ) stands for a·cos(2πft + φ), with t from the recording's first sample; it is
    NaN where a window was left out. Windows are `length` (s) long and centred on `times` (s).
    `noise` (tags, rows) is the RMS amplitude that noise alone gives a window. `nuisance` are the
    model's other frequencies (Hz).
    """

    sensors: api.Sensors
    rows: api.Array
    frequencies: api.Array
    values: api.Array
    noise: api.Array
    times: api.Array
    length: float
    nuisance: tuple[float, ...]

    @property
    def title(self) -> str:
        return "Tags at " + ", ".join(map(hertz, self.frequencies))

    @property
    def names(self) -> tuple[str, ...]:
        return self.sensors.names_of(self.rows)

    @property
    def used(self) -> api.Array:
        """Whether each window was fitted."""
        return np.isfinite(self.values[0, 0])

    @cached_property
    def _power(self) -> api.Array:
        return mean_of(power_of(self.values))

    @property
    def amplitude(self) -> api.Array:
        """(tags, rows): the RMS over the windows, less the noise's share of the power."""
        return np.sqrt(np.maximum(self._power - self.noise**2, 0))

    @property
    def snr(self) -> api.Array:
        """(tags, rows): the RMS amplitude over the noise's, so about 1 with no tag."""
        return ratio(np.sqrt(self._power), self.noise)

    @cached_property
    def chance(self) -> float:
        """The `snr` that noise with a level spectrum passes on any channel with p below 0.05.

        Overlapping windows count for the time that they cover.
        """
        covered = np.minimum(np.diff(self.times[self.used]) / self.length, 1).sum() + 1
        # The noise is measured at two frequencies, but at the spectrum's ends they are one.
        return float(np.sqrt(scipy.stats.f.isf(0.05 / len(self.rows), 2 * covered, 2 * covered)))

    def best(self, tag: int) -> int:
        """The place among `rows` at which a tag has its highest SNR."""
        return int(self.snr[tag].argmax())


class Change(NamedTuple):
    """The mean balance around the `switches` to one percept. `p` is of a two-sided paired t
    test."""

    percept: str
    switches: int
    before: float
    after: float
    change: float
    standard_error: float
    p: float


@api.record("frequency_tagging.balance")
class TagBalance:
    """Two tags' `amplitudes` (2, switches, times) in SI units, around reports at `onsets` (s).

    Each is the RMS over its tag's channels `pooled` (2, n), and NaN where a window was left out.
    `percepts` (switches,) index `names`. `before` and `after` mask the `times` (s) that are
    compared. `changes` (names, rows), in SI units, is how much the first tag's amplitude less the
    second's rises between them, on each of the channels `rows`.
    """

    sensors: api.Sensors
    rows: api.Array
    frequencies: api.Array
    names: tuple[str, ...]
    onsets: api.Array
    percepts: api.Array
    times: api.Array
    length: float
    pooled: api.Array
    amplitudes: api.Array
    before: api.Array
    after: api.Array
    changes: api.Array

    @property
    def title(self) -> str:
        return "Balance of {} and {}".format(*map(hertz, self.frequencies))

    @property
    def balance(self) -> api.Array:
        """(switches, times): the amplitudes' difference over their sum."""
        return balance_of(self.amplitudes)

    def course(self, percept: int, tag: int | None = None) -> tuple[api.Array, api.Array]:
        """The mean and standard error (times,) of the balance, or of a tag's amplitude."""
        values = self.balance if tag is None else self.amplitudes[tag]
        return mean_and_error(values[self.percepts == percept])

    def change(self, percept: int) -> Change:
        """Over the switches that have a window both before and after."""
        own = self.balance[self.percepts == percept]
        pairs = np.c_[mean_of(own[:, self.before]), mean_of(own[:, self.after])]
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        mean, error = mean_and_error(pairs[:, 1] - pairs[:, 0])
        p = 2 * scipy.stats.t.sf(abs(mean) / error, len(pairs) - 1) if error > 0 else np.nan
        numbers = *mean_of(pairs, 0), mean, error, p
        return Change(self.names[percept], len(pairs), *map(float, numbers))

    def table(self) -> api.Table:
        return api.Table(Change._fields, tuple((*self.change(k),) for k in range(len(self.names))))
