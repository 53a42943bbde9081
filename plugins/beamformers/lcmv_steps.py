"""Linearly constrained minimum variance: currents over time, and their power."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from workbench import api

from . import parameters as p
from .samples import Samples, given_moments, samples_of
from .scanning import Moments, filters_of, joined, loading_note, power_map, powers, ratio, span_text

# Simulated white and slow noise gave up to 1.4 times the median, and 3.6 interquartile ranges.
_CHANCE_RATIO, _CHANCE_SPREADS = 1.5, 4.0


@api.record("beamformers.activity")
class FilteredActivity:
    """`kernel` (sources, len(rows)) times the channels `rows` of `data`, less their `offsets`.

    The currents flow along `directions` (sources, 3), in the MRI frame. Unless `signed`, the values
    are their sizes.
    """

    kernel: api.Array
    rows: api.Array
    offsets: api.Array
    directions: api.Array
    data: api.Evoked | api.Recording
    signed: bool

    def _outputs(self, start: int, stop: int, rows: api.Array | None) -> api.Array:
        samples = centred(self.data, self.rows, self.offsets, start, stop)
        return (self.kernel if rows is None else self.kernel[rows]) @ samples

    def read(self, start: int, stop: int, rows: api.Array | None = None) -> api.Array:
        outputs = self._outputs(start, stop, rows)
        return outputs if self.signed else np.abs(outputs, out=outputs)

    def vectors(self, start: int, stop: int, rows: api.Array | None = None) -> api.Array:
        directions = self.directions if rows is None else self.directions[rows]
        return directions[:, :, None] * self._outputs(start, stop, rows)[:, None]


def centred(
    data: api.Evoked | api.Recording, rows: api.Array, offsets: api.Array, start: int, stop: int
) -> api.Array:
    """The channels `rows` less their `offsets`. Samples that a recording did not save are 0."""
    if isinstance(data, api.Evoked):
        return data.data[rows, start:stop]
    samples = data.read(start, stop, rows) - offsets
    samples[:, ~np.isfinite(samples).all(axis=0)] = 0
    return samples


@dataclass(frozen=True)
class Scan:
    """`filters` that were adapted to `moments`, in which noise has the variance `noise_power`.

    In the data that are shown it has 1 / `averaged`. `notes` give the settings, for people to read.
    """

    problem: api.ImagingProblem
    filters: api.SpatialFilters
    moments: list[Moments]
    offsets: api.Array
    noise_power: float
    averaged: float
    notes: tuple[str, ...]


def scan(
    samples: Samples,
    forward: api.Forward,
    spans: Sequence[p.Span],
    options: api.NoiseOptions,
    how: p.FilterOptions,
    covariance: api.Covariance | None = None,
    induced: bool = True,
) -> Scan:
    """Filters for the `spans` (ms) together, or for a given `covariance`.

    `induced` says that the single trials' power is of interest, and not only their average.
    """
    shown = samples.shown
    rows = api.modelled_rows(shown.sensors, how.channels)
    with api.stage(0.2, 0.4):
        noise, title = samples.noise(options, induced, rows)
    problem, (_, *models) = api.set_up_inverse(shown.sensors, rows, forward, noise, title)
    if isinstance(shown, api.Evoked) and not np.isfinite(shown.data[problem.rows]).all():
        raise api.InputError("Some channels' data are not all numbers. Mark those channels bad.")
    moments, offsets = [], np.zeros((len(problem.rows), 1))
    if covariance is None or isinstance(shown, api.Recording):
        for number, span in enumerate(spans):
            with api.stage(0.4 + 0.3 * number / len(spans), 0.4 + 0.3 * (number + 1) / len(spans)):
                found, offsets = samples.moments(problem, span)
            moments.append(found)
    if covariance is not None:
        moments = [given_moments(covariance, problem, shown.sensors)]
    with api.stage(0.7, 0.9):
        filters = filters_of(problem, moments, how)
    by_baselines = induced and options.noise == "auto" and samples.epochs and noise.samples
    if (
        by_baselines
        and len(spans) == 1
        and not covariance
        and _is_flat(powers(filters, moments[0]))
    ):
        api.warn(
            "No source's power rises over that in the baselines, so the steady power is shown, "
            "against fixed noise."
        )
        with api.stage(0.9, 0.9):
            fixed = replace(options, noise="fixed")
            return scan(samples, forward, spans, fixed, how)
    notes = (
        f"{problem.channels_note}, rank {len(filters.spectrum)}",
        *models,
        f"Filters from {'a given covariance' if covariance else span_text(spans[0])}",
        loading_note(filters, how.loading),
    )
    # Fixed noise stands for one trial, or for an average that came without its trials.
    alone = samples.epochs is None
    as_it_is = alone and noise.trials is None
    averaged = shown.trials if isinstance(shown, api.Evoked) and not as_it_is else 1.0
    noise_power = 1 / averaged if alone and covariance is None else 1.0
    return Scan(problem, filters, moments, offsets, noise_power, averaged, notes)


def _is_flat(power: api.Array) -> bool:
    """Whether the strongest of the sources' `power` is no more than chance gives."""
    lower, median, upper = np.percentile(power, [25, 50, 75])
    return bool(
        power.max() < min(_CHANCE_RATIO * median, median + _CHANCE_SPREADS * (upper - lower))
    )


@api.step("LCMV image", menu="Plugins", label=lambda result: result.title)
def lcmv(
    data: p.Data,
    forward: api.Forward,
    *,
    trials: p.LcmvTrials,
    active: p.Active = None,
    baseline: p.Baseline = None,
    options: p.TrialNoise,
    normalisation: p.Normalisation = "noise",
    how: p.FilterOptions,
    covariance: p.DataCovariance = None,
) -> api.SourceEstimate:
    """Image an average or a recording over time, through a beamformer at each source (LCMV).

    The filters adapt to the single trials. Sources with the same waveform cancel each other.
    Returns an estimate in units of the noise, or of currents.
    """
    with api.stage(0, 0.2):
        samples = samples_of(data, trials, baseline, how, options)
    spans = [samples.settled(active)]
    found = scan(samples, forward, spans, options, how, covariance, induced=False)
    filters, shown, normalised = found.filters, samples.shown, normalisation == "noise"
    kernel = filters.weights @ found.problem.whitener
    kernel *= np.sqrt(found.averaged) if normalised else ratio(1, filters.gains)[:, None]
    if isinstance(shown, api.Evoked):  # The estimate keeps only what it reads.
        shown = replace(shown, standard_error=None, plus_minus=None, epochs=None, noise=None)
    signed = how.orientation == "normal" or forward.fixed
    directions = forward.head_to_mri.rotate(filters.directions, "head")
    return api.SourceEstimate(
        forward.sources,
        FilteredActivity(kernel, found.problem.rows, found.offsets, directions, shown, signed),
        shown.sfreq,
        samples.start,
        samples.count,
        "LCMV",
        samples.name,
        unit="" if normalised else "Am",
        signed=signed,
        continuous=isinstance(shown, api.Recording),
        notes=found.notes,
        head_to_mri=forward.head_to_mri,
        modality=found.problem.modality,
        trials=found.averaged,
    )


@api.step("LCMV power", menu="Plugins", label=lambda result: result.title)
def lcmv_power(
    data: p.Data,
    forward: api.Forward,
    *,
    trials: p.LcmvTrials,
    active: p.Active = None,
    control: p.Control = None,
    baseline: p.Baseline = None,
    options: p.TrialNoise,
    normalisation: Annotated[
        p.Normalisation, api.not_with("The map is a change from the control span.", control=True)
    ] = "noise",
    how: p.FilterOptions,
) -> api.SourceMap:
    """Map the single trials' power in a span, or its change from a control span (LCMV).

    Returns each source's power, over the noise's or in nAm², or its change in per cent.
    """
    with api.stage(0, 0.2):
        samples = samples_of(data, trials, baseline, how, options)
    spans = [samples.settled(active), *([control] if control else [])]
    found = scan(samples, forward, spans, options, how)
    title = joined("LCMV power", " against ".join(map(span_text, spans)), samples.name)
    return power_map(
        forward.sources,
        found.filters,
        found.moments,
        normalisation,
        found.problem.titled(title),
        found.notes,
        per_noise=found.noise_power,
    )
