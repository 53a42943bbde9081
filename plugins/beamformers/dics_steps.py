"""Dynamic imaging of coherent sources (Gross and others 2001): power and coherence in a band."""

from dataclasses import KW_ONLY, replace
from typing import Annotated, Literal

import numpy as np

from workbench import api

from . import parameters as p
from . import scanning
from .scanning import Moments, joined, span_text

_FEWEST_ESTIMATES, _ENOUGH_ESTIMATES = 3, 20

Active = Annotated[
    p.Span | None,
    api.Param(
        "The span around each event, or of a continuous recording. By default 0 to 1000, the "
        "time after 0 of averages or stored trials, or all of the recording.",
        "ms",
        parts=p.FROM_TO,
        blank="auto",
        label="Active span",
    ),
]


@api.parameter_group()
class BandTrials:
    """The band, and the trials or the span in which it is measured."""

    event: api.OptionalEvent = ()
    condition: api.ConditionName = None
    band: api.FrequencyBand = (15, 30)
    active: Active = None
    _: KW_ONLY
    events: api.GivenEvents = None
    reject: api.Reject = True

    @property
    def band_text(self) -> str:
        return f"{self.band[0]:g}–{self.band[1]:g} Hz"


def cross_spectra(
    segments: api.Segments, problem: api.ImagingProblem, band: p.Span, imaginary: bool = False
) -> Moments:
    """The white data's one-sided cross-spectral density (rank, rank), averaged over `band` (Hz).

    Only its real part is computed, unless the `imaginary` one is asked for too.
    """
    bins, size = api.band_bins(segments.frequencies, band), len(problem.rows)
    numbers = np.arange(bins.start, bins.stop)
    # 0 Hz and the Nyquist frequency have no mirror image to add.
    sides = np.where((numbers == 0) | (2 * numbers == segments.length), 1.0, np.sqrt(2))
    total, used = np.zeros((size, size), complex if imaginary else float), list[int]()
    for batch, samples in segments.batches(problem.rows):
        whole = np.isfinite(samples[..., 0]).all(axis=0)
        if not whole.any():
            continue
        used += batch[whole].tolist()
        for spectra in segments.transforms(samples if whole.all() else samples[:, whole], bins):
            flat = np.ascontiguousarray(spectra * sides).reshape(size, -1)
            total += flat @ flat.conj().T if imaginary else flat.view(float) @ flat.view(float).T
    if not used:
        raise api.InputError(
            "Every segment misses samples on some channel. Mark that channel bad, or choose "
            "another span."
        )
    total /= len(used) * len(numbers) * segments.recording.sfreq
    worth = segments.independent(np.array(used)) * max(len(numbers) / segments.smear, 1)
    return Moments(problem.whitener @ total @ problem.whitener.T, 2 * worth)


def _segmented(
    data: api.Recording | api.Averages,
    trials: BandTrials,
    control: p.Span | None,
    tapering: api.SegmentOptions,
    chosen: api.ChannelChoice,
    options: api.NoiseOptions,
) -> tuple[list[api.Segments], api.Sensors, str]:
    """The segments of the active span and of any control span, their sensors, and a title."""
    event, condition, active, events = trials.event, trials.condition, trials.active, trials.events
    if isinstance(data, api.Recording):
        data = scanning.mended(data, chosen, options)
    stored = api.stored_epochs(data) if isinstance(data, api.Recording) and data.trials else None
    is_cut = event or condition or events is not None or stored
    continuous = isinstance(data, api.Recording) and not is_cut
    whole = data.condition(condition) if isinstance(data, api.Averages) and not active else stored
    if whole and not active:
        first, last = whole.times[[0, -1]] * 1e3
        active = max(first, 0) if last > 0 else first, last
    spans = [active if continuous else active or (0, 1000), *([control] if control else [])]
    for span in filter(None, spans):
        if span[1] <= span[0]:
            raise api.InputError(f"The span {span_text(span)} is empty. Give its start first.")
    # Equal segments have the same frequencies and the same leakage.
    segment = min([tapering.segment, *(span[1] - span[0] for span in spans if span)])
    made, name = [], ""
    for number, each in enumerate(spans):
        window, stretch = (None, each) if continuous else (each, None)
        choice = api.TrialChoice(event, condition, window, events=events, reject=trials.reject)
        with api.stage(0.15 * number, 0.15 * (number + 1)):
            segments, name = replace(tapering, segment=segment).segments(data, choice, stretch)
        made.append(segments)
    when = " against ".join(span_text(span) if span else "all" for span in spans)
    recording = made[0].recording
    if isinstance(data, api.Averages):
        recording = scanning.mended(recording, chosen, options)
    sensors = recording.sensors
    return made, sensors, joined(when if any(spans) else "", "" if continuous else name)


@api.step("DICS power", menu="Plugins", label=lambda result: result.title)
def dics(
    data: api.TrialSource,
    forward: api.Forward,
    *,
    trials: BandTrials,
    control: p.Control = None,
    options: p.BandNoise,
    normalisation: Annotated[
        p.Normalisation, api.not_with("The map is a change from the control span.", control=True)
    ] = "noise",
    how: p.FilterOptions,
    tapering: api.SegmentOptions,
) -> api.SourceMap:
    """Map the power in a band, or its change from a control span, through a beamformer (DICS).

    Returns each source's power, over the noise's or in nAm²/Hz, or its change in per cent.
    """
    spans, sensors, name = _segmented(data, trials, control, tapering, how, options)
    rows = api.modelled_rows(sensors, how.channels)
    problem, notes = api.set_up_inverse(sensors, rows, forward, *options.given(sensors, rows))
    moments = []
    for number, segments in enumerate(spans):
        with api.stage(0.3 + 0.5 * number / len(spans), 0.3 + 0.5 * (number + 1) / len(spans)):
            moments.append(cross_spectra(segments, problem, trials.band))
    with api.stage(0.8, 1):
        filters = scanning.filters_of(problem, moments, how)
    title = problem.titled(joined("DICS power", trials.band_text, name))
    # The noise's unit variance is spread over the frequencies that the data hold.
    nyquist = spans[0].recording.sfreq / 2
    low, high = sensors.band or (0.0, nyquist)
    density = 1 / (min(high, nyquist) - low)
    notes += (scanning.loading_note(filters, how.loading),)
    return scanning.power_map(
        forward.sources, filters, moments, normalisation, title, notes, "nAm²/Hz", density
    )


@api.step("DICS coherence", menu="Plugins", label=lambda result: result.title)
def dics_coherence(
    data: api.TrialSource,
    forward: api.Forward,
    *,
    trials: BandTrials,
    seed_point: api.SeedPoint = None,
    measure: Annotated[
        Literal["coherence", "imaginary"],
        api.Param(
            "Magnitude-squared coherence, which is 1 at the seed and high around it; or the size "
            "of the imaginary coherency, which leakage cannot cause.",
            titles={"imaginary": "Imaginary coherence"},
        ),
    ] = "imaginary",
    options: p.BandNoise,
    how: p.FilterOptions,
    tapering: api.SegmentOptions,
) -> api.SourceMap:
    """Map each source's coherence with a seed source in a band, through a beamformer (DICS).

    For coherence with a channel such as EMG, use coherence-map. Returns a value from 0 to 1 for
    each source.
    """
    sources = forward.sources
    seed = scanning.nearest_source(sources, seed_point) if seed_point else None
    (segments,), sensors, name = _segmented(data, trials, None, tapering, how, options)
    rows = api.modelled_rows(sensors, how.channels)
    problem, notes = api.set_up_inverse(sensors, rows, forward, *options.given(sensors, rows))
    with api.stage(0.15, 0.8):
        moments = cross_spectra(segments, problem, trials.band, imaginary=True)
    _check_estimates(moments.samples / 2)
    with api.stage(0.8, 1):
        filters = scanning.filters_of(problem, [moments], how)
    powers = scanning.powers(filters, moments)
    seed = int(powers.argmax()) if seed is None else seed
    if not powers[seed] > 0:
        raise api.InputError("No sensor sees the seed. Choose a point nearer to the surface.")
    shared = moments.matrix @ filters.weights[seed]
    real, imaginary = (
        scanning.ratio(filters.weights @ part, np.sqrt(powers.clip(0) * powers[seed]))
        for part in (shared.real, shared.imag)
    )
    values = np.abs(imaginary) if measure == "imaginary" else real**2 + imaginary**2
    place = scanning.point_text(sources.positions[seed] * 1e3)
    what = f"DICS {'imaginary ' * (measure == 'imaginary')}coherence with {place}"
    notes += (scanning.loading_note(filters, how.loading),)
    title = problem.titled(joined(what, trials.band_text, name))
    return api.SourceMap(sources, values, title, notes=notes)


def _check_estimates(worth: float) -> None:
    rests = f"The coherence rests on {worth:.1f} independent estimates"
    if worth < _FEWEST_ESTIMATES:
        raise api.InputError(f"{rests}, so it would be near 1 anywhere. Use more data.")
    if worth < _ENOUGH_ESTIMATES:
        api.warn(f"{rests}, so chance alone makes it high. Use more data or a wider band.")
