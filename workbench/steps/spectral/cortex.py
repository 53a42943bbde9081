"""Power and phase locking on the cortex. Views use `core.spectral.imaging_maps.spectral_map`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import (
    Evoked,
    Forward,
    SourceEstimate,
    SourceMap,
    StoredActivity,
)
from workbench.core.data.estimate import POWER, SHOWN_UNITS
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.imaging.priors.spatial import prior_weights
from workbench.core.spectral.cortex import maps
from workbench.core.spectral.cortex.imaging import Box, rayleigh_level
from workbench.core.spectral.cortex.measures import Measure
from workbench.core.spectral.cortex.trials import check_band
from workbench.core.spectral.pass_band import passed_part
from workbench.steps.forward.head_models import Point
from workbench.steps.forward.sources import tell_caveat
from workbench.steps.imaging.data import CentredNoiseOptions, meg_rows, trials_with_noise
from workbench.steps.imaging.image import Depth, Prior, PriorWeight, Snr, SuitedLoose
from workbench.steps.imaging.resolution import chosen_row
from workbench.steps.parameters.common import (
    FROM_TO,
    BadChannels,
    ConditionName,
    Selection,
    Span,
    seconds,
    split_names,
)
from workbench.steps.parameters.trials import (
    WINDOW,
    AsFiltered,
    Event,
    FittedWindow,
    GivenEvents,
    Limits,
    Reject,
    TrialSource,
    trial_sets,
)
from workbench.steps.spectral.time_frequency import CYCLES, Cycles, TopCycles, unfiltered_for
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Band = Annotated[
    Span, Param("The mean is over these; give one twice for that alone.", "Hz", parts=FROM_TO)
]
ImagedMeasure = Annotated[
    Measure,
    Param(
        "Power: in all, evoked, induced, or over the baseline's (dspm). Locking to the stimulus "
        "(plf). Locking to a seed: plv, or without field spread, imaginary coherence and wpli."
    ),
]
PowerBaseline = Annotated[
    Span | None,
    Param(
        "For dspm, by default the time before 0. It makes other power a change in per cent.",
        "ms",
        parts=FROM_TO,
        blank="auto",
    ),
]
SeedPoint = Annotated[
    Point | None,
    Param(
        "The seed is the nearest source; MRI frame. By default it is that with the most power.",
        "mm",
        parts=("x", "y", "z"),
        blank="strongest",
        personal=True,
        otherwise="recomputed",
    ),
]
SeedSource = Annotated[
    int | None,
    Param(
        "The seed's row, counted from 0.",
        minimum=0,
        blank="by point",
        advanced=True,
        personal=True,
        otherwise="recomputed",
    ),
]
Orientation = Annotated[
    Literal["strongest", "normal"],
    Param(
        "Phases along each source's strongest orientation, and power summed over all; or both "
        "along the cortex's normal alone.",
        advanced=True,
    ),
]
Decimate = Annotated[
    int | None, Param("Keep one sample in so many.", minimum=1, blank="auto", advanced=True)
]
BAND = (15, 25)
_SAMPLES_PER_DEVIATION = 4
_MOST_VALUES = 100_000_000


def _imager(
    evoked: Evoked,
    forward: Forward,
    channels: Sequence[str],
    bad: Sequence[str],
    options: CentredNoiseOptions,
    inverse: maps.Inverse,
) -> maps.Imager:
    marked = replace(evoked, sensors=evoked.sensors.with_bads(split_names(bad)))
    marked, noise = trials_with_noise(marked, options, all_times=True)
    rows = meg_rows(marked.sensors, channels)
    tell_caveat(forward.sources.anatomy)
    imager = maps.imager_of(marked, forward, noise.covariance, replace(inverse, rows=rows))
    return replace(imager, notes=(*imager.notes, f"Noise: {noise.title}"))


def _longest(band: Span, cycles: float) -> Span:
    """The usual window (ms), begun so early that the baseline's wavelets end before 0."""
    lasting = 1e3 * cycles / band[0] if band[0] > 0 else 0
    return float(np.clip(-lasting, 2 * WINDOW[0], WINDOW[0])), WINDOW[1]


def _seed(forward: Forward, source: int | None, point: Point | None) -> int | None:
    if source is None and point is None:
        return None
    if source is not None and point is not None:
        raise InputError("Give seed_point or seed_source, not both.")
    return chosen_row(forward.sources, source, point)


def _chance_note(trials: int, tests: int) -> str:
    alone, anywhere = rayleigh_level(trials, 0.05), rayleigh_level(trials, 0.05 / tests)
    return f"Rayleigh p < 0.05 above {alone:.3f}; over all sources and times, above {anywhere:.3f}"


def _wavelet_note(box: Box, cycles: Span) -> str:
    turns = " to ".join(dict.fromkeys(f"{each:g}" for each in cycles))
    centres = ", ".join(f"{tone.frequency:.3g}" for tone in box.tones)
    return f"Wavelets of {turns} cycles at {centres} Hz"


@step("Spectral image", menu="Rhythms", label=lambda result: result.title)
def spectral_image(
    data: TrialSource,
    forward: Forward,
    event: Event = (),
    condition: ConditionName = None,
    window: FittedWindow = None,
    band: Band = BAND,
    cycles: Cycles = CYCLES,
    top_cycles: TopCycles = None,
    measure: ImagedMeasure = "dspm",
    baseline: PowerBaseline = None,
    seed_point: SeedPoint = None,
    seed_source: SeedSource = None,
    *,
    options: CentredNoiseOptions,
    channels: Selection = (),
    bad: BadChannels = (),
    snr: Snr = 3,
    depth: Depth = 0.8,
    loose: SuitedLoose = None,
    orientation: Orientation = "strongest",
    prior: Prior = None,
    prior_weight: PriorWeight = 0.9,
    decimate: Decimate = None,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> SourceEstimate:
    """Image a band's power or phase locking at every source, over time.

    The estimate leaves out the ends of the window, where wavelets reach beyond the trials.
    """
    seed, turns = _seed(forward, seed_source, seed_point), (cycles, top_cycles or cycles)
    data = data if as_filtered else unfiltered_for(data, band, turns[1])
    with stage(0, 0.1):
        [evoked] = trial_sets(
            data, [(event, condition)], window, events, reject, limits, _longest(band, cycles)
        )
    band = band if as_filtered else passed_part(evoked.sensors, band, evoked.sfreq)
    check_band(band, turns, evoked.sfreq, len(evoked.times))
    weights = prior_weights(prior, forward.sources, prior_weight) if prior else None
    inverse = maps.Inverse(snr, depth, loose, weights, along_normals=orientation == "normal")
    with stage(0.1, 0.3):
        imager = _imager(evoked, forward, channels, bad, options, inverse)
    trials = imager.trials
    maps.check_measure(measure, trials.count, baseline is not None, seed is not None)
    box = imager.box((evoked.start, evoked.times[-1]), band, turns)
    finest = min(tone.deviation for tone in box.tones)
    decimate = decimate or max(int(finest / _SAMPLES_PER_DEVIATION), 1)
    samples = box.common_samples(decimate)
    if len(samples) * len(forward.sources) > _MOST_VALUES:
        raise InputError(
            f"{len(samples)} samples at {len(forward.sources)} sources are too many. "
            "Raise decimate, or shorten the window."
        )
    with stage(0.3, 0.35):
        seed = maps.settled_seed(box, measure, seed)
    with stage(0.35, 0.95):
        values = box.course(measure, samples, seed)
    with stage(0.95, 1):
        values, unit = maps.with_baseline(values, box, measure, baseline and seconds(baseline))
    notes = [*imager.notes, _wavelet_note(box, turns)]
    if prior:
        notes.append(f"Prior weighted {prior_weight:g} against {1 - prior_weight:g}")
    if seed is not None:
        notes.append(f"Seed: source {seed}")
    if measure == "plf" and len(box.tones) == 1:
        notes.append(_chance_note(trials.count, values.size))
    shown, factor = SHOWN_UNITS[POWER]
    return SourceEstimate(
        forward.sources,
        # In SI units, a power's square is too small for single precision.
        StoredActivity(values.astype(float) / factor if unit == shown else values),
        trials.sfreq / decimate,
        trials.time_of(int(samples[0])),
        len(samples),
        maps.title_of(measure, band, unit, forward, seed),
        evoked.name,
        unit=POWER if unit == shown else unit,
        signed=unit == "%",
        comparison=unit == "%",
        notes=tuple(notes),
        head_to_mri=forward.head_to_mri,
    )


@step("Spectral map", menu="Rhythms", label=lambda result: result.title)
def spectral_map(
    data: TrialSource,
    forward: Forward,
    event: Event = (),
    condition: ConditionName = None,
    window: FittedWindow = None,
    span: Annotated[
        Span | None, Param("The mean is over this.", "ms", parts=FROM_TO, blank="after 0")
    ] = None,
    band: Band = BAND,
    cycles: Cycles = CYCLES,
    top_cycles: TopCycles = None,
    measure: ImagedMeasure = "dspm",
    baseline: PowerBaseline = None,
    seed_point: SeedPoint = None,
    seed_source: SeedSource = None,
    *,
    options: CentredNoiseOptions,
    channels: Selection = (),
    bad: BadChannels = (),
    snr: Snr = 3,
    depth: Depth = 0.8,
    loose: SuitedLoose = None,
    orientation: Orientation = "strongest",
    prior: Prior = None,
    prior_weight: PriorWeight = 0.9,
    events: GivenEvents = None,
    reject: Reject = True,
    limits: Limits = "auto",
    as_filtered: AsFiltered = False,
) -> SourceMap:
    """Map the mean power or phase locking in a box of time and frequency at every source."""
    seed, turns = _seed(forward, seed_source, seed_point), (cycles, top_cycles or cycles)
    data = data if as_filtered else unfiltered_for(data, band, turns[1])
    with stage(0, 0.2):
        [evoked] = trial_sets(
            data, [(event, condition)], window, events, reject, limits, _longest(band, cycles)
        )
    band = band if as_filtered else passed_part(evoked.sensors, band, evoked.sfreq)
    check_band(band, turns, evoked.sfreq, len(evoked.times))
    weights = prior_weights(prior, forward.sources, prior_weight) if prior else None
    inverse = maps.Inverse(snr, depth, loose, weights, along_normals=orientation == "normal")
    with stage(0.2, 0.7):
        imager = _imager(evoked, forward, channels, bad, options, inverse)
    begin, end = float(evoked.start), float(evoked.times[-1])
    times = seconds(span) if span else (max(begin, 0) if end > 0 else begin, end)
    box, quiet = imager.box(times, band, turns), baseline and seconds(baseline)
    with stage(0.7, 1):
        found = maps.map_of(box, forward, times, band, measure, seed, quiet)
    return replace(found, notes=imager.notes)
