"""Virtual channels: the beamformer's output at a few places, trial by trial."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from workbench import api

from . import parameters as p
from .lcmv_steps import Scan, centred, scan
from .samples import Samples, samples_of
from .scanning import joined, nearest_source, powers

_MOST_VALUES = 100_000_000


@api.record("beamformers.virtual-channels")
class VirtualChannels:
    """The moments `trials` (trials, channels, samples) in A·m, the first sample at `start` (s).

    A `continuous` recording, or an average that came without its trials, is one trial.
    `positions` and `directions` (channels, 3) are in the MRI frame. `power` (channels,) is the
    output over noise in the data that the filters adapted to. `leakage[i, j]` is how much of a
    current at channel j's source shows in channel i. `spectrum` holds the eigenvalues of the white
    data's covariance, and `floor` is the loading that was added to them.
    """

    title: str
    names: tuple[str, ...]
    positions: api.Array
    directions: api.Array
    trials: api.Array
    sfreq: float
    start: float
    continuous: bool
    power: api.Array
    leakage: api.Array
    spectrum: api.Array
    floor: float
    notes: tuple[str, ...] = ()

    @property
    def times(self) -> api.Array:
        return self.start + np.arange(self.trials.shape[2]) / self.sfreq

    @property
    def mean(self) -> api.Array:
        """(channels, samples) in A·m."""
        return self.trials.mean(axis=0, dtype=float)

    @property
    def standard_error(self) -> api.Array | None:
        count = len(self.trials)
        return self.trials.std(axis=0, ddof=1, dtype=float) / count**0.5 if count > 1 else None

    def waveforms(self) -> api.Waveforms:
        """The means over the trials, in nAm."""
        return api.Waveforms(self.title, self.names, self.mean * 1e9, self.sfreq, self.start, "nAm")

    def table(self) -> api.Table:
        """Each channel's place, the peak of its mean, and the largest leakage from another."""
        mean = self.mean * 1e9
        peaks = np.abs(mean).argmax(axis=1)
        columns = {
            "channel": self.names,
            **{f"mri_{a}_mm": mm for a, mm in zip("xyz", self.positions.T * 1e3, strict=True)},
            "peak_nAm": mean[np.arange(len(mean)), peaks],
            "time_ms": self.times[peaks] * 1e3,
            "power_over_noise": self.power,
            "leakage_percent": 100 * np.abs(self.leakage - np.eye(len(mean))).max(axis=1),
        }
        numbers = np.round(np.transpose(list(columns.values())[1:]), 2).tolist()
        rows = tuple((name, *row) for name, row in zip(self.names, numbers, strict=True))
        return api.Table(tuple(columns), rows)


def _peaks(sources: api.SourceSpace, power: api.Array, most: int) -> list[int]:
    found = api.source_peaks(api.SourceMap(sources, power, "Power"), most=most)
    if len(found) < most:
        api.note(f"The power has only {len(found)} peaks that lie 20 mm apart.")
    return found.column("source")


def _names(sources: api.SourceSpace, rows: list[int]) -> tuple[str, ...]:
    return tuple(f"V{k + 1} {api.region_name(sources, row)}" for k, row in enumerate(rows))


def _outputs(samples: Samples, found: Scan, kernel: api.Array) -> api.Array:
    rows, epochs, count = found.problem.rows, samples.epochs, samples.count
    shape = 1 if epochs is None else len(epochs.accepted), len(kernel), count
    if np.prod(shape) > _MOST_VALUES:
        raise api.InputError(
            f"{len(kernel)} channels of {shape[0] * count} samples are too many. Ask for fewer."
        )
    outputs = np.empty(shape, np.float32)
    if epochs is not None:
        for number, trial in enumerate(epochs.each(epochs.accepted, rows)):
            outputs[number] = kernel @ trial
        return outputs
    shown = samples.shown
    for start, stop in shown.blocks() if isinstance(shown, api.Recording) else [(0, count)]:
        api.progress(start / count)
        outputs[0, :, start:stop] = kernel @ centred(shown, rows, found.offsets, start, stop)
    return outputs


@api.step("Virtual channels", menu="Plugins", label=lambda result: result.title)
def virtual_channels(
    data: p.Data,
    forward: api.Forward,
    *,
    trials: p.LcmvTrials,
    points: Annotated[
        Sequence[float],
        api.Param(
            "x, y and z of each channel, in the MRI frame. The nearest sources are used.",
            "mm",
            blank="at the peaks",
            personal=True,
            otherwise="recomputed",
        ),
    ] = (),
    peaks: Annotated[
        int,
        api.Param("Without points: how many peaks of the power.", minimum=1, maximum=50),
        api.not_with("The given points are used.", points=True),
    ] = 3,
    active: p.Active = None,
    baseline: p.Baseline = None,
    options: p.TrialNoise,
    how: p.FilterOptions,
    covariance: p.DataCovariance = None,
) -> VirtualChannels:
    """Follow the current at a few places in every trial, in nAm, through a beamformer (LCMV).

    Returns each place's trials, with its position, its direction and the leakage from the others.
    """
    if len(points) % 3:
        raise api.InputError(f"points has {len(points)} numbers. Give x, y and z for each channel.")
    sources = forward.sources
    rows = [nearest_source(sources, points[at : at + 3]) for at in range(0, len(points), 3)]
    if len(set(rows)) < len(rows):
        raise api.InputError("Two points share a source. Leave one out, or use denser sources.")
    with api.stage(0, 0.2):
        samples = samples_of(data, trials, baseline, how, options)
    spans = [samples.settled(active)]
    found = scan(samples, forward, spans, options, how, covariance)
    filters, power = found.filters, powers(found.filters, found.moments[0])
    with api.stage(0.9, 0.9):
        rows = rows or _peaks(sources, power, peaks)
    if not filters.gains[rows].all():
        raise api.InputError("No sensor sees one of the points. Move it nearer to the surface.")
    kernel = filters.weights[rows] @ found.problem.whitener / filters.gains[rows, None]
    directions, gain = filters.directions[rows], forward.gain[rows][..., found.problem.columns]
    fields = gain[:, 0] if forward.fixed else np.einsum("nk,nkc->nc", directions, gain)
    with api.stage(0.9, 1):
        outputs = _outputs(samples, found, kernel)
    return VirtualChannels(
        found.problem.titled(joined("Virtual channels", samples.name)),
        _names(sources, rows),
        sources.positions[rows],
        forward.head_to_mri.rotate(directions, "head"),
        outputs,
        samples.shown.sfreq,
        samples.start,
        isinstance(samples.shown, api.Recording),
        power[rows] / found.noise_power,
        kernel @ fields.T,
        filters.spectrum,
        filters.floor,
        found.notes,
    )
