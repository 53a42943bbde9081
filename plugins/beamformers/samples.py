"""The samples that LCMV adapts to: trials, an average without them, or a recording."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from workbench import api

from .parameters import Span
from .scanning import Moments, mended, span_text

_WINDOW = (-500, 1000)
_FEWEST_SAMPLES = 10


@dataclass(frozen=True)
class Samples:
    """`shown` is what passes through the filters; an average's `epochs` are its trials."""

    shown: api.Evoked | api.Recording

    @property
    def name(self) -> str:
        return self.shown.name if isinstance(self.shown, api.Evoked) else ""

    @property
    def start(self) -> float:
        return self.shown.start if isinstance(self.shown, api.Evoked) else 0.0

    @property
    def count(self) -> int:
        shown = self.shown
        return len(shown.times) if isinstance(shown, api.Evoked) else shown.n_samples

    @property
    def epochs(self) -> api.Epochs | None:
        return self.shown.epochs if isinstance(self.shown, api.Evoked) else None

    def settled(self, span: Span | None) -> Span:
        """`span` (ms), or else the time after 0."""
        end = self.start + (self.count - 1) / self.shown.sfreq
        return span or (1e3 * (max(self.start, 0) if end > 0 else self.start), 1e3 * end)

    def within(self, span: Span) -> slice:
        sfreq = self.shown.sfreq
        first, last = (round((ms / 1e3 - self.start) * sfreq) for ms in span)
        if not -1 <= first <= last <= self.count:
            whole = self.start * 1e3, (self.start + (self.count - 1) / sfreq) * 1e3
            raise api.InputError(
                f"The span {span_text(span)} does not run forwards within the data "
                f"({span_text(whole)}). Change it, or widen the window."
            )
        return slice(max(first, 0), min(last + 1, self.count))

    def noise(self, options: api.NoiseOptions, induced: bool, rows: api.Array) -> api.ChosenNoise:
        """The noise of one trial. `induced` power is part of the trials' scatter, so it is measured
        against their baselines. A continuous recording has no time without its steady sources."""
        shown, epochs = self.shown, self.epochs
        if isinstance(shown, api.Recording) or options.noise not in ("auto", "baseline"):
            return options.given(shown.sensors, rows)
        if options.noise == "auto" and not (induced and epochs):
            return options.noise_of(shown, rows=rows)
        return api.single_trial_noise(shown, replace(options, noise="auto"), rows)

    def moments(self, problem: api.ImagingProblem, span: Span) -> tuple[Moments, api.Array]:
        """The white covariance over `span` (ms), and the offsets (rows, 1) that it is about.

        Trials and averages are about their baseline, so that the response counts in full.
        """
        rows, continuous = problem.rows, isinstance(self.shown, api.Recording)
        count, products = 0, np.zeros((len(rows),) * 2)
        total, level = np.zeros((2, len(rows), 1))
        for piece in self._pieces(rows, self.within(span)):
            if not np.isfinite(piece.sum()):
                piece = piece[:, np.isfinite(piece).all(axis=0)]
            if continuous and piece.size:
                # Offsets can be thousands of times the signal; taking one off keeps the precision.
                level = level if count else piece.mean(axis=1, keepdims=True)
                piece = piece - level
                total += piece.sum(axis=1, keepdims=True)
            count += piece.shape[1]
            products += piece @ piece.T
        if count < _FEWEST_SAMPLES:
            raise api.InputError(
                f"The span {span_text(span)} has {count} usable samples, too few for a covariance. "
                "Lengthen it, or mark bad the channels that miss samples."
            )
        matrix = (products - total @ total.T / count) / count
        low, high = self.shown.sensors.band or (0.0, self.shown.sfreq / 2)
        independent = count * min(2 * (high - low) / self.shown.sfreq, 1.0)
        white = problem.whitener @ matrix @ problem.whitener.T
        return Moments(white, independent), level + total / count

    def _pieces(self, rows: api.Array, part: slice) -> Iterator[api.Array]:
        shown = self.shown
        if isinstance(shown, api.Recording):
            yield from shown.usable_blocks(part.start, part.stop, rows)
        elif shown.epochs is not None:
            for trial in shown.epochs.each(shown.epochs.accepted, rows):
                yield trial[:, part]
        else:
            api.warn(
                "This average comes without its trials, so the filters rest on its own few "
                "samples, and sources with like waveforms cancel. Give the recording if you can."
            )
            yield shown.data[rows, part]


def samples_of(
    data: api.Recording | api.Averages,
    trials: api.TrialChoice,
    baseline: Span | None,
    chosen: api.ChannelChoice,
    options: api.NoiseOptions,
) -> Samples:
    """Takes the arguments of `lcmv`, in its units."""
    event, condition, window = trials.event, trials.condition, trials.window
    if isinstance(data, api.Recording):
        data = mended(data, chosen, options)
        if data.trials and data.averaged == 1:
            first, last = data.trials.window(data.sfreq)
            window = window or (first * 1e3, last * 1e3)
        if not (event or condition or window or trials.events is not None):
            if baseline:
                raise api.InputError("A baseline is for trials. Give event too, or leave it out.")
            return Samples(data)
    own = data.condition(condition) if isinstance(data, api.Averages) else None
    evoked = own
    if evoked is None or window or event:
        evoked = replace(trials, window=window or _WINDOW).mean(data)
    if own and chosen.bad:
        evoked = evoked.with_sensors(chosen.marked(evoked).sensors)
    if baseline:
        quiet = baseline[0] / 1e3, baseline[1] / 1e3
    elif own and own.baseline and not window:
        quiet = own.baseline
    else:
        quiet = evoked.start, min(0.0, evoked.times[-1]) if evoked.start < 0 else evoked.times[-1]
    evoked = evoked.with_baseline(quiet)
    if evoked.epochs is not None:
        evoked = replace(evoked, epochs=replace(evoked.epochs, baseline=evoked.baseline))
    return Samples(options.mended(evoked, api.modelled_rows(evoked.sensors, chosen.channels)))


def given_moments(
    covariance: api.Covariance, problem: api.ImagingProblem, sensors: api.Sensors
) -> Moments:
    """A covariance of the data that was estimated elsewhere, whitened."""
    if covariance.matrix.ndim == 1:
        raise api.InputError(
            "The data covariance is diagonal, so filters cannot adapt to it. Give a full one."
        )
    place_of = {
        sensors.find(name): place
        for place, name in enumerate(covariance.channels)
        if name not in covariance.bads
    }
    if lacking := [sensors.names[row] for row in problem.rows if row not in place_of]:
        raise api.InputError(
            f"The data covariance lacks {len(lacking)} of the channels, first {lacking[0]}. "
            "Mark them bad, or select others."
        )
    places = [place_of[row] for row in problem.rows]
    matrix = problem.whitener @ covariance.matrix[np.ix_(places, places)] @ problem.whitener.T
    return Moments(matrix, covariance.samples if covariance.samples > 1 else np.inf)
