"""Where a seizure begins: the band that rises first, imaged before it spreads. Times are in s."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.clinical.sources.seizure_spans import (
    LEAST_QUIET,
    Span,
    Stretch,
    before_onset,
    quiet_span,
    stretch_of,
)
from workbench.core.clinical.sources.traces import band_passed, damped_covariance
from workbench.core.data import Array, Covariance, Epochs, Evoked, Forward, Recording, Sensors
from workbench.core.data.modalities import Modality, modalities, modality_of
from workbench.core.dipoles.background import noise_of_pieces
from workbench.core.errors import InputError
from workbench.core.feedback import aside, stage, tracked, warn
from workbench.core.filters.fir import true_runs
from workbench.core.imaging.beamformer import vector_filters
from workbench.core.imaging.problem import imaging_problem
from workbench.core.spectral.time_frequency.wavelets import Wavelets

SHOWN = (-10.0, 20.0)
"""The span of the map, from the mark."""
CELL = 0.1
_READ_BAND, _LOWEST, _HIGHEST, _FREQUENCY_STEP, CYCLES = (1.0, 90.0), 2.5, 80.0, 1.12, 6.0
_COARSE = 0.024
_LEAST_RISE, _ABOVE_THE_QUIET = 4.0, 1.5
_SMOOTHING, _SUSTAINED, _LATEST = 1.1, 2.1, 2.0
_OF_THE_PEAK, _LEAST_WIDTH = 0.3, 1.25
_SHORTEST, _LONGEST, _SPREAD_CELL, _SPREADING = 0.75, 3.0, 0.25, 0.25
_LEAST_DIPOLARITY, _MOST_BANDS = 0.55, 4
_TOGETHER, _PERSISTING = 0.5, 0.3
_MUSCLE = 15.0  # Hz. Its spectrum is broad, so all above this goes with it.
_FEWEST_PEAKS = 3


class Rise(NamedTuple):
    """The power in `band` (Hz) rises from `start` on. It is highest at `frequency`.

    `places` marks the coarse places at which it lasts, if it was found by itself.
    """

    start: float
    band: Span
    frequency: float
    places: Array | None = None


@dataclass(frozen=True)
class _QuietFilters:
    """`weights` (places, axes, rank) give unit variance in the quiet span, after `whitener`."""

    rows: Array
    whitener: Array
    weights: Array

    @classmethod
    def of(cls, sensors: Sensors, rows: Array, forward: Forward, quiet: Array) -> "_QuietFilters":
        noise = _noise(sensors, quiet, modality_of(sensors, rows))
        if noise is None:
            raise InputError("The channels are flat in the quiet span. Give another.")
        problem = imaging_problem(sensors, rows, forward, noise)
        with aside():
            filters = vector_filters(problem, np.eye(problem.rank), np.inf, 0.0)
        whitener = (filters.sphering @ problem.whitener).astype(np.float32)
        return cls(problem.rows, whitener, filters.weights)

    def white(self, stretch: Stretch, chosen: Array | slice = slice(None)) -> Array:
        return self.whitener @ stretch.samples[self.rows][:, chosen]

    def powers(self, covariance: Array, places: Array | slice = slice(None)) -> Array:
        """Each place's power along its strongest direction."""
        weights = self.weights[places]
        flat = weights.reshape(-1, len(covariance)) @ covariance.astype(np.float32)
        return np.linalg.eigvalsh(flat.reshape(weights.shape) @ weights.mT)[:, -1]


def _noise(sensors: Sensors, quiet: Array, modality: Modality) -> Covariance | None:
    with aside():
        return noise_of_pieces(sensors.after_projection(), [quiet.astype(float)], True, modality)


class SeizureOnset(NamedTuple):
    """The `image` (sources,) is the power in `band` (Hz) over `span`, in units of the quiet span's.

    `peaks` are the times of the rhythm's peaks there, at the image's maximum.
    """

    band: Span
    span: Span
    frequency: float
    image: Array
    dipolarity: float
    peaks: Array


class Seizure:
    """The seizure that is marked at `mark`, against the `quiet` span, or the calmest before it.

    `ratios` (coarse places, frequencies, times) is the power over that of the quiet span.
    """

    def __init__(
        self, recording: Recording, rows: Array, forward: Forward, mark: float, quiet: Span | None
    ) -> None:
        self.recording, self.rows, self.forward, self.mark = recording, rows, forward, mark
        read = band_passed(recording, _READ_BAND)
        with stage(0, 0.3):
            first = mark + SHOWN[0] - 2 if quiet else before_onset(mark)[0]
            self._around = stretch_of(read, rows, (first, mark + SHOWN[1] + 2))
        if self._around.within((mark, mark + _SUSTAINED)).sum() < self._around.rate:
            raise InputError(
                f"The {_SUSTAINED:.0f} s after the onset are in a bad span or are not recorded, so "
                "the seizure's beginning cannot be seen."
            )
        self.quiet = quiet or quiet_span(recording, self._around, rows, mark)
        self._calm = self._quiet_stretch(read)
        cells = np.floor(forward.positions / _COARSE)
        order = np.argsort(np.linalg.norm(forward.positions / _COARSE - cells - 0.5, axis=1))
        self.coarse = order[np.unique(cells[order], axis=0, return_index=True)[1]]
        low, high = read.sensors.band or (0, read.sfreq / 2)
        steps = _LOWEST * _FREQUENCY_STEP ** np.arange(40)
        top = min(high, _HIGHEST, 0.4 * self._around.rate)
        self.frequencies = steps[(steps >= low) & (steps <= top)].round(2)
        if len(self.frequencies) < 2:
            raise InputError("The recording's filter leaves too narrow a band. Widen it.")
        with stage(0.3, 1):
            self._measure_power()

    def _quiet_stretch(self, read: Recording) -> Stretch:
        begin, end = self.quiet
        if begin < self.mark + _LONGEST and end > self.mark:
            raise InputError("The quiet span reaches into the seizure. End it before the onset.")
        if not (0 <= begin < read.duration and 0 < end - begin <= 120):
            raise InputError("The quiet span must lie in the recording, and last up to 2 minutes.")
        with aside():
            calm = stretch_of(read, self.rows, (begin - 2, end + 2))
        if (seconds := calm.within(self.quiet).sum() / calm.rate) < 0.95 * LEAST_QUIET:
            raise InputError(
                f"The quiet span has {seconds:.1f} s outside bad spans; it needs {LEAST_QUIET:g}."
            )
        return calm

    def _measure_power(self) -> None:
        calm, forward = self._calm, self.forward
        few = forward.at_points(self.coarse)
        # Differences, so that the slow waves do not rule what the filters suppress.
        quiet = np.diff(calm.samples, prepend=0)[:, calm.within(self.quiet)]
        scanner = _QuietFilters.of(self.recording.sensors, self.rows, few, quiet)
        with stage(0, 0.35):
            _, usual = self._power(scanner, calm, self.quiet)
        with stage(0.35, 1):
            shown = self.mark + SHOWN[0], self.mark + SHOWN[1]
            self.times, power = self._power(scanner, self._around, shown)
        usual = usual[..., usual.any(axis=(0, 1))]
        level = usual.mean(axis=2, keepdims=True).clip(np.finfo(np.float32).tiny)
        self.ratios = power / level
        highest = _smoothed(usual / level).max(axis=2, keepdims=True)
        self._limits = np.maximum(_LEAST_RISE, _ABOVE_THE_QUIET * highest)

    def _power(self, scanner: _QuietFilters, stretch: Stretch, span: Span) -> tuple[Array, Array]:
        """The cells' middles, and the power (places, frequencies, cells). It is 0 in bad spans."""
        near = (stretch.times > span[0] - 2) & (stretch.times < span[1] + 2)
        outputs = scanner.weights @ scanner.white(stretch, near)
        stride = max(int(stretch.rate // 50), 1)
        times, sound = stretch.times[near][::stride], stretch.sound[near][::stride]
        inside = (times >= span[0]) & (times < span[1])
        cells = np.floor((times[inside] - span[0]) / CELL + 1e-6)
        numbers, firsts, counts = np.unique(cells, return_index=True, return_counts=True)
        wavelets = Wavelets(self.frequencies, CYCLES, stretch.rate)
        power = np.empty((len(outputs), len(wavelets), len(firsts)), np.float32)
        for at in tracked(range(len(wavelets))):
            each = (np.abs(wavelets.coefficients(outputs, at, stride)) ** 2).sum(axis=1)
            power[:, at] = np.add.reduceat(each[:, inside], firsts, axis=1) / counts
        return span[0] + (numbers + 0.5) * CELL, power * np.minimum.reduceat(sound[inside], firsts)

    def _first_rise(self, allowed: Array) -> Rise | None:
        """The earliest lasting rise at the `allowed` frequencies that reaches the mark."""
        above = (_smoothed(self.ratios) > self._limits) & allowed[:, None]
        drifting = scipy.ndimage.maximum_filter1d(above, 3, axis=1)
        length = round(_SUSTAINED / CELL)
        lasting = scipy.ndimage.minimum_filter1d(drifting, length, axis=2, mode="constant")
        lasting = scipy.ndimage.maximum_filter1d(lasting, length, axis=2) & above
        runs = [a for a, b in true_runs(lasting.any(axis=(0, 1))) if self.times[b - 1] > self.mark]
        if not runs:
            return None
        first = runs[0]
        early = self.ratios[..., first : first + round(_SHORTEST / CELL)].mean(axis=2)
        risen = lasting[..., first : first + 3].any(axis=2)
        place, top = np.unravel_index((early * risen).argmax(), early.shape)
        rises, hertz = (early[place] - 1) * allowed, self.frequencies
        # A sharp rhythm's harmonics may rise more than it does itself.
        is_risen = lasting[place, :, first : first + round(1 / CELL)].any(axis=1)
        summits = (rises == scipy.ndimage.maximum_filter1d(rises, 5)) & is_risen
        top = min([top, *np.flatnonzero(summits & (hertz > hertz[top] / 3.5))])
        [(low, stop)] = (
            run for run in true_runs(rises >= _OF_THE_PEAK * rises[top]) if run[0] <= top < run[1]
        )
        edges = (
            min(hertz[low], hertz[top] / _LEAST_WIDTH),
            max(hertz[stop - 1], hertz[top] * _LEAST_WIDTH),
        )
        band = round(float(edges[0]), 1), round(float(edges[1]), 1)
        places = lasting[:, low:stop, first : first + round(1 / CELL)].any(axis=(1, 2))
        return Rise(float(self.times[first] - CELL / 2), band, float(hertz[top]), places)

    def onset(self, band: Span | None, span: Span | None) -> SeizureOnset:
        """Image the first rise that one source explains, or refuse.

        A `band` (Hz) or a `span` that is given replaces the one that would be found.
        """
        allowed = np.ones(len(self.frequencies), bool)
        if band:
            allowed = (self.frequencies >= band[0] / 1.06) & (self.frequencies <= band[1] * 1.06)
            if not (band[0] < band[1] and allowed.any()):
                raise InputError(
                    f"The band must run upwards within {self.frequencies[0]:.1f} to "
                    f"{self.frequencies[-1]:.0f} Hz."
                )
        if span:
            return self._in_span(allowed, band, span)
        passed_over, latest = list[str](), self.mark + _LATEST
        for _ in range(_MOST_BANDS):
            rise = self._first_rise(allowed)
            if rise is None or rise.start > latest:
                break
            if rise.start < self.times[0] + CELL:
                raise InputError(
                    f"The power at {rise.frequency:.0f} Hz is high already "
                    f"{self.mark - self.times[0]:.0f} s before the mark. Mark the onset earlier."
                )
            found = self._where_it_rose(rise._replace(band=band or rise.band))
            if found.dipolarity >= _LEAST_DIPOLARITY:
                if passed_over:
                    warn(f"The rise {passed_over[0]} fits no one source, and was passed over.")
                return found
            passed_over.append(_spelt(found.band))
            latest = min(latest, rise.start + _TOGETHER)  # What rises later may be the spread.
            low, high = (_MUSCLE, np.inf) if found.band[0] > _MUSCLE else found.band
            allowed &= (self.frequencies < low) | (self.frequencies > high)
        if passed_over:
            raise _no_one_source(passed_over[0])
        later = (
            f" A rise {rise.start - self.mark:.1f} s after it may be the spread." if rise else ""
        )
        raise InputError(
            f"No rhythm rises above the quiet span within {_LATEST:g} s of the mark and lasts for "
            f"{_SUSTAINED:.0f} s, so there is nothing to image.{later} Check the mark, or try the "
            "other kind of sensor."
        )

    def _where_it_rose(self, rise: Rise) -> SeizureOnset:
        """A burst of a normal rhythm may outdo the onset at first. Then begin a little later."""
        assert rise.places is not None
        positions = self.forward.positions
        for wait in (0, _TOGETHER, 2 * _TOGETHER):
            found = self._imaged(rise._replace(start=rise.start + wait), None)
            apart = np.linalg.norm(positions[self.coarse] - positions[found.image.argmax()], axis=1)
            if rise.places[np.argsort(apart)[:2]].any():
                return found
        return found._replace(dipolarity=0.0)

    def _in_span(self, allowed: Array, band: Span | None, span: Span) -> SeizureOnset:
        cells = (self.times > span[0] - CELL / 2) & (self.times < span[1] + CELL / 2)
        if (
            span[1] - span[0] < 0.2
            or span[0] < self.times[0] - CELL
            or span[1] > self.times[-1] + CELL
        ):
            raise InputError(
                "The span must last 200 ms or more, and lie within the map: from "
                f"{(self.times[0] - self.mark) * 1e3:.0f} to "
                f"{(self.times[-1] - self.mark) * 1e3:z.0f} ms, counted from the onset."
            )
        rises = self.ratios[..., cells].mean(axis=2) * allowed
        if not (is_risen := rises > self._limits[..., 0]).any():
            raise InputError(
                "Nothing rises above the quiet span there, so there is nothing to image."
            )
        frequency = float(self.frequencies[(rises * is_risen).max(axis=0).argmax()])
        band = band or (round(frequency / _LEAST_WIDTH, 1), round(frequency * _LEAST_WIDTH, 1))
        found = self._imaged(Rise(span[0], band, frequency), span)
        if found.dipolarity < _LEAST_DIPOLARITY:
            raise _no_one_source(_spelt(band))
        return found

    def _imaged(self, rise: Rise, span: Span | None) -> SeizureOnset:
        calm, around = self._calm.in_band(rise.band), self._around.in_band(rise.band)
        quiet = calm.within(self.quiet)
        scanner = _QuietFilters.of(
            self.recording.sensors, self.rows, self.forward, calm.samples[:, quiet]
        )
        # A whitener quietens the samples that it was learnt from, so others show what is usual.
        unseen = around.within((-np.inf, min(rise.start, self.mark) - 1)) & ~around.within(
            self.quiet
        )
        is_enough = unseen.sum() > _LONGEST * around.rate
        usual = scanner.white(around, unseen) if is_enough else scanner.white(calm, quiet)
        span = span or self._before_the_spread(scanner, around, usual, rise)
        if not (chosen := around.within(span)).any():
            raise InputError("The span lies in a bad span. Give another.")
        white = scanner.white(around, chosen)
        covariance = damped_covariance(white)
        image = scanner.powers(covariance).astype(float)
        weights = scanner.weights[image.argmax()]
        trace = np.linalg.eigh(weights @ covariance @ weights.T)[1][:, -1] @ weights @ white
        apart = max(0.6 * around.rate / rise.frequency, 1)
        peaks = scipy.signal.find_peaks(trace, 0.5 * trace.std(), distance=apart)[0]
        dipolarity = _dipolarity(white, trace, weights, usual)
        times = around.times[chosen][peaks]
        return SeizureOnset(rise.band, span, rise.frequency, image, dipolarity, times)

    def _before_the_spread(
        self, scanner: _QuietFilters, around: Stretch, quiet: Array, rise: Rise
    ) -> Span:
        """The span from the rise's start until another place joins in; 3 s at most."""
        first = damped_covariance(
            scanner.white(around, around.within((rise.start, rise.start + _SHORTEST)))
        )
        own = np.linalg.qr(scanner.weights[scanner.powers(first).argmax()].T)[0]
        length = round(_SPREAD_CELL * around.rate)

        def powers(white: Array) -> tuple[Array, Array]:
            """In each cell, that of the first place and of the strongest other."""
            white = white[:, : white.shape[1] // length * length]
            rest = scanner.weights[self.coarse] @ (white - own @ (own.T @ white))
            here, there = ((each**2).sum(axis=-2) for each in (own.T @ white, rest))
            return here.reshape(-1, length).mean(1), there.reshape(len(rest), -1, length).mean(
                2
            ).max(0)

        times = around.times
        here, there = powers(
            scanner.white(around, (times >= rise.start) & (times < rise.start + _LONGEST + 1))
        )
        has_spread = there > np.maximum(_SPREADING * here, 3 * np.median(powers(quiet)[1]))
        # A passing artefact fills one cell or two, and a spread goes on.
        has_spread = has_spread[:-2] & has_spread[1:-1] & has_spread[2:]
        end = (has_spread.argmax() - 1) * _SPREAD_CELL if has_spread.any() else _LONGEST
        if end < _SUSTAINED - _SPREAD_CELL:
            self._check_it_lasts(scanner, around, rise, own, first)
        if end < _SHORTEST - _SPREAD_CELL:
            warn(
                "More than one place is active within the seizure's first second, so the image "
                "may show the spread as well as the onset."
            )
        return rise.start, rise.start + float(np.clip(end, _SHORTEST, _LONGEST))

    def _check_it_lasts(
        self, scanner: _QuietFilters, around: Stretch, rise: Rise, own: Array, first: Array
    ) -> None:
        """Refuse if the first place, with the fields `own`, falls silent as another takes over."""
        later = scanner.white(around, around.within((rise.start + 1, rise.start + _SUSTAINED)))
        covariance = damped_covariance(later) if later.size else first
        # The strongest other place is fitted too, so that its leakage does not count.
        rest = scanner.weights - scanner.weights @ own @ own.T
        other = scanner.weights[replace(scanner, weights=rest).powers(covariance).argmax()]
        unmixing = np.linalg.pinv(np.hstack([own, other.T]), 0.05)[: own.shape[1]]
        before, after = (np.trace(unmixing @ each @ unmixing.T) for each in (first, covariance))
        if after < _PERSISTING * before:
            raise InputError(
                f"A burst {_spelt(rise.band)} begins {rise.start - self.mark:.1f} s from the mark, "
                "but ends as another place takes over. It may be the onset or a normal rhythm. "
                "Look at the map, and give the span."
            )

    def average(self, onset: SeizureOnset, name: str) -> Evoked:
        """Average one cycle of the rhythm from each of its early peaks, which so lie at time 0.

        It has no baseline, as the rhythm fills the time before a peak too. Its noise is the
        quiet span's, averaged in the same way.
        """
        if len(onset.peaks) < _FEWEST_PEAKS:
            raise InputError(
                f"The span holds {len(onset.peaks)} peaks of the rhythm, and an average needs "
                f"{_FEWEST_PEAKS}. Give a longer span."
            )
        low, high = onset.band
        filtered = band_passed(self.recording, (0.7 * low, min(3 * high, _READ_BAND[1])))
        sfreq, sensors = filtered.sfreq, filtered.sensors.after_projection()
        period = round(np.median(np.diff(onset.peaks)) * sfreq)
        with aside():
            calm = stretch_of(filtered, self.rows, self.quiet)
            lags = np.rint((onset.peaks - onset.peaks[0]) * calm.rate).astype(int)
            quiet = calm.samples[:, calm.sound]
            lags = lags[lags < quiet.shape[1] // 2]
            alike = sum(quiet[:, lag : quiet.shape[1] - lags[-1] + lag] for lag in lags)
            noise = _noise(sensors, alike / np.sqrt(len(lags)), modalities(sensors)[-1])
            samples = np.rint(onset.peaks * sfreq).astype(int)
            wide = Epochs(filtered, samples, -period // 2, period + 1)
            cycle = wide.read(wide.accepted).mean(axis=0)[self.rows]
            # The band's peaks may be the troughs of a sharp rhythm, or lie beside its peaks.
            usual = quiet[self.rows].std(axis=1, keepdims=True)
            strength = np.nansum((cycle / np.where(usual > 0, usual, np.inf)) ** 2, axis=0)
            epochs = Epochs(filtered, samples + wide.first + int(strength.argmax()), 0, period + 1)
            trials = epochs.read(epochs.accepted)
        mean = trials.mean(axis=0)
        return Evoked(name, sensors, mean, sfreq, 0.0, len(trials), epochs=epochs, noise=noise)


def _dipolarity(white: Array, trace: Array, weights: Array, quiet: Array) -> float:
    """How much of the field that goes with a `trace` is the dipole's, whose filters are `weights`.

    What goes with it by chance is measured in the `quiet` samples, and does not count.
    """
    trace = trace[: quiet.shape[1]]
    starts = np.linspace(0, quiet.shape[1] - len(trace), 8).astype(int)
    chance = np.median([((quiet[:, at : at + len(trace)] @ trace) ** 2).sum() for at in starts])
    field = white[:, : len(trace)] @ trace
    explained = float(((weights @ field) ** 2).sum())
    return explained / max(float(field @ field - 1.3 * chance), explained)


def _smoothed(ratios: Array) -> Array:
    """A running median, which unlike a mean does not bring a large late rise forward."""
    return scipy.ndimage.median_filter(ratios, (1, 1, round(_SMOOTHING / CELL)))


def _spelt(band: Span) -> str:
    return f"at {band[0]:g} to {band[1]:g} Hz"


def _no_one_source(where: str) -> InputError:
    return InputError(
        f"What rises {where} fits no one source in the brain. It may be muscle, movement, or a "
        "seizure that is widespread from its start. Give another band, or an earlier span."
    )
