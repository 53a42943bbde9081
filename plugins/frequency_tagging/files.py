"""The results as tables in the units that people read, and as arrays in SI units."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from workbench import api

from .results import TagAmplitudes, TagBalance, unit_of


def _amplitude_rows(tags: TagAmplitudes) -> Iterator[tuple[object, ...]]:
    times = (tags.times * 1e3).round(6).tolist()
    for place, name in enumerate(tags.names):
        api.progress(place / len(tags.rows))
        unit, factor = unit_of(tags.sensors, tags.rows[place])
        for tag, values in zip(tags.frequencies.tolist(), tags.values[:, place], strict=True):
            sizes, phases = (np.abs(values) * factor).tolist(), np.angle(values, deg=True).tolist()
            for time, size, phase in zip(times, sizes, phases, strict=True):
                yield name, tag, time, size, unit, phase


@api.writer(TagAmplitudes, ".csv", text=())
@api.writer(TagAmplitudes, ".tsv", text=())
def write_amplitudes(tags: TagAmplitudes, path: Path) -> None:
    titles = "channel", "frequency_hz", "time_ms", "amplitude", "unit", "phase_deg"
    api.write_table(path, titles, _amplitude_rows(tags))


@api.writer(TagAmplitudes, ".npz", text=())
def write_amplitude_arrays(tags: TagAmplitudes, path: Path) -> None:
    with path.open("wb") as file:
        np.savez(
            file,
            values=tags.values,
            amplitude=tags.amplitude,
            noise=tags.noise,
            snr=tags.snr,
            frequencies=tags.frequencies,
            channels=tags.names,
            times=tags.times,
        )


@api.writer(TagBalance, ".csv", text=("names",))
@api.writer(TagBalance, ".tsv", text=("names",))
def write_balance(result: TagBalance, path: Path) -> None:
    unit, factor = unit_of(result.sensors, result.pooled[0, 0])
    sizes = (f"amplitude_{tag:g}_hz ({unit})" for tag in result.frequencies)
    numbers = np.stack([*(result.amplitudes * factor), result.balance], axis=-1)
    rows = (
        (k + 1, result.names[result.percepts[k]], onset * 1e3, round(time * 1e3, 6), *values)
        for k, onset in enumerate(result.onsets.tolist())
        for time, values in zip(result.times.tolist(), numbers[k].tolist(), strict=True)
    )
    api.write_table(path, ("switch", "percept", "onset_ms", "time_ms", *sizes, "balance"), rows)


@api.writer(TagBalance, ".npz", text=("names",))
def write_balance_arrays(result: TagBalance, path: Path) -> None:
    with path.open("wb") as file:
        np.savez(
            file,
            amplitudes=result.amplitudes,
            balance=result.balance,
            frequencies=result.frequencies,
            percepts=np.array(result.names)[result.percepts],
            onsets=result.onsets,
            times=result.times,
            pooled=np.array(result.sensors.names)[result.pooled],
            changes=result.changes,
            names=result.names,
            channels=result.sensors.names_of(result.rows),
        )
