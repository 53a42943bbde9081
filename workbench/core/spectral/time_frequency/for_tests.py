"""Single trials as a cluster test compares them: waveforms, or power in decibels."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from workbench.core.data import Array, Epochs, Sensors
from workbench.core.data.layout import sites
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage
from workbench.core.spectral.time_frequency.wavelets import Wavelets

_MOST_BYTES = 1.5e9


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
