"""Cluster tests between the single trials of two conditions: waveforms, or power in decibels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Array, Epochs, Evoked, Sensors
from workbench.core.data.layout import sites
from workbench.core.data.spectra import ClusterTest
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage, warn
from workbench.core.signal.trial_sets import accepted_onsets, epochs_of
from workbench.core.spectral.time_frequency.wavelets import Wavelets
from workbench.core.statistics.clusters import Permuting, neighbours_of, permutation_test

_MOST_BYTES = 1.5e9
_FEWEST_TRIALS, _ENOUGH_TRIALS = 4, 10
_TFR_INTERVAL = 0.02


@dataclass(frozen=True)
class TrialComparison:
    """The channels `rows`, all of one type, in the trials of two conditions with one window."""

    first: Evoked
    second: Evoked
    rows: Array
    permuting: Permuting

    def __post_init__(self) -> None:
        names = self.first.name, self.second.name
        onsets = accepted_onsets(self.first), accepted_onsets(self.second)
        if shared := len(np.intersect1d(*onsets)):
            raise InputError(
                f"{names[0]} and {names[1]} share {shared} trials. Compare conditions that share "
                "none."
            )
        for name, count in zip(names, map(len, onsets), strict=True):
            if count < _FEWEST_TRIALS:
                raise InputError(
                    f"{name} has {count} trials, and a test needs {_FEWEST_TRIALS}. Pool more "
                    "events, or reject fewer."
                )
            if count < _ENOUGH_TRIALS:
                warn(
                    f"{name} has only {count} trials, so the test finds only very large "
                    "differences."
                )

    @property
    def sets(self) -> tuple[Epochs, Epochs]:
        return epochs_of(self.first), epochs_of(self.second)

    def of_waveforms(self, baseline: tuple[float, float] | None) -> ClusterTest:
        """Test the waveforms, each less its mean over `baseline` (s), by default up to time 0."""
        times = self.sets[0].times
        before = (float(times[0]), min(float(times[-1]), 0.0)) if times[0] < 0 else None
        with stage(0.2, 0.6):
            values = trial_waveforms(self.sets, self.rows, baseline or before)
        return self._tested(values, list(np.arange(len(self.rows))[:, None]), times, None)

    def of_power(self, wavelets: Wavelets, decimate: int | None) -> ClusterTest:
        """Test the power at every `decimate`-th sample, by default every 20 ms."""
        times = self.sets[0].times
        every = min(decimate or max(round(_TFR_INTERVAL * wavelets.sfreq), 1), len(times))
        groups = power_groups(self.first.sensors, self.rows)
        with stage(0.2, 0.6):
            values = trial_powers(self.sets, self.rows, groups, wavelets, every)
        return self._tested(values, groups, times[::every], wavelets)

    def _tested(
        self, values: Array, groups: Sequence[Array], times: Array, wavelets: Wavelets | None
    ) -> ClusterTest:
        """`values` are for the `groups` of places in `rows`."""
        sensors, how = self.first.sensors, self.permuting
        first, rows = len(self.sets[0].accepted), self.rows[[group[0] for group in groups]]
        means = np.array([part.mean(axis=0, dtype=float) for part in np.split(values, [first])])
        near = neighbours_of(sensors, rows)
        with stage(0.6, 1):
            found = permutation_test(values, first, near, how.forming_p, how.permutations, how.seed)
        return ClusterTest(
            (self.first.name, self.second.name),
            (first, len(values) - first),
            sensors,
            rows,
            tuple(" + ".join(sensors.names_of(self.rows[group])) for group in groups),
            times,
            None if wavelets is None else wavelets.frequencies,
            means,
            *found,
            how.alpha,
            how.permutations,
            None if wavelets is None else wavelets.edges,
        )


def power_groups(sensors: Sensors, rows: Array) -> list[Array]:
    """The places in `rows` whose powers add up: a site's planar gradiometers, or one channel."""
    if sensors.kinds[rows[0]] != "grad":
        return list(np.arange(len(rows))[:, None])
    groups = [each for site in sites(sensors) if len(each := np.flatnonzero(np.isin(rows, site)))]
    placed = {int(place) for group in groups for place in group}
    return groups + [np.array([place]) for place in range(len(rows)) if place not in placed]


def trial_waveforms(
    sets: Sequence[Epochs], rows: Array, baseline: tuple[float, float] | None
) -> Array:
    """The accepted trials of all `sets`, (trials, rows, 1, times), each less its `baseline` (s)."""
    sets = [replace(each, baseline=baseline) for each in sets]
    return _gathered(sets, rows, (len(rows), 1, sets[0].length), lambda trial: trial[:, None])


def trial_powers(
    sets: Sequence[Epochs], rows: Array, groups: list[Array], wavelets: Wavelets, decimate: int
) -> Array:
    """Their power (trials, groups, f, times) in dB of SI units, in which it is nearly normal."""
    order, starts = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])

    def decibels(trial: Array) -> Array:
        planes = [wavelets.coefficients(trial, at, decimate) for at in range(len(wavelets))]
        power = np.add.reduceat(np.abs(np.stack(planes, axis=1)).astype(float) ** 2, starts)
        return 10 * np.log10(np.maximum(power, 1e-60))

    shape = len(groups), len(wavelets), -(-sets[0].length // decimate)
    return _gathered(sets, rows[order], shape, decibels)


def _gathered(
    sets: Sequence[Epochs], rows: Array, shape: tuple[int, ...], measured: Callable[[Array], Array]
) -> Array:
    count = sum(len(each.accepted) for each in sets)
    if (size := 4.0 * count * np.prod(shape, dtype=float)) > _MOST_BYTES:
        raise InputError(
            f"These trials would take {size / 1e9:.1f} GB. Choose fewer channels or frequencies, "
            "or a shorter window."
        )
    values, done = np.empty((count, *shape), np.float32), 0
    for epochs in sets:
        with stage(done / count, (done + len(epochs.accepted)) / count):
            for number, trial in enumerate(epochs.each(epochs.accepted, rows)):
                progress(number / len(epochs.accepted))
                if not np.isfinite(trial).all():
                    raise InputError(
                        "A trial misses samples. Mark that span or its channel bad, and try again."
                    )
                values[done] = measured(trial)
                done += 1
    return values
