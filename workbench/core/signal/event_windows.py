"""The data around single events such as spikes, and the background that they stand out from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from workbench.core.data import Array, Covariance, Recording
from workbench.core.data.kinds import ANALOG
from workbench.core.data.modalities import KINDS_OF, Modality, usual_kinds, without_common_mode
from workbench.core.errors import InputError
from workbench.core.feedback import progress
from workbench.core.running.parallel import in_order
from workbench.core.signal.covariance import from_pieces

_PIECE, _PIECES = 0.5, 48
# A piece with this many times the median power holds an artefact.
_LOUD = 3.0
_LONGEST_BASELINE = 5.0
_FEW_SAMPLES = 200
_LONGEST_MARGIN = 5000


@dataclass(frozen=True)
class Windows:
    """Cuts `recording` around samples, less each channel's mean over `baseline` (s from there)."""

    recording: Recording
    baseline: tuple[float, float]

    def __post_init__(self) -> None:
        if not -_LONGEST_BASELINE <= self.baseline[0] < self.baseline[1] <= _LONGEST_BASELINE:
            raise InputError(
                "The baseline must run forward and lie within 5 s of the spike, as -160 -60 does."
            )

    def samples(self, seconds: float) -> int:
        return round(seconds * self.recording.sfreq)

    def around(self, centres: Array, before: int, after: int, stride: int = 1) -> Iterator[Array]:
        """For each of the `centres`, all channels at every `stride`-th sample from `before` it to
        `after` it. Beyond the recording's ends, its first and last sample go on."""
        recording, margin = self.recording, self.recording.margin
        analog = np.zeros(len(recording.sensors), bool)
        analog[recording.sensors.of_kind(*ANALOG, with_bads=True)] = True
        begin, end = map(self.samples, self.baseline)
        first, last = min(begin, -before), max(end, after)
        wanted = np.arange(-before, after + 1, stride) - first
        quiet, length = slice(begin - first, end - first + 1), last - first + 1
        weights = _weights(recording, wanted, quiet, length)
        unfiltered = replace(recording, filters=())

        def cut(run: Array) -> list[Array]:
            start, stop = int(run.min()) + first, int(run.max()) + last + 1
            starts = run + first - start
            if weights is not None and margin <= start and stop + margin <= recording.n_samples:
                data = unfiltered.read(start - margin, stop + margin)
                with np.errstate(invalid="ignore"):
                    cuts = [data[:, at : at + len(weights)] @ weights for at in starts]
                for at, each in zip(starts, cuts, strict=True):
                    each[~analog] = data[np.ix_(~analog, at + margin + wanted)]
                if all(np.isfinite(each[analog, 0]).all() for each in cuts):
                    return cuts
            # At an end or a gap, the recording knows how its filter goes on.
            inside = np.arange(start, stop).clip(0, recording.n_samples - 1)
            data = recording.read(int(inside[0]), int(inside[-1]) + 1)
            spans = (data[:, inside[at : at + length] - inside[0]] for at in starts)
            return [
                span[:, wanted] - np.where(analog, span[:, quiet].mean(axis=1), 0)[:, None]
                for span in spans
            ]

        done = 0
        for windows in in_order(cut, self._runs(centres, length)):
            progress(done / len(centres))
            done += len(windows)
            yield from windows

    def _runs(self, centres: Array, length: int) -> list[Array]:
        """Neighbours are read as one where that is less than reading a filter's margins twice."""
        margin = self.recording.overlap
        block = centres // max(self.recording.block_length(), 8 * min(margin, _LONGEST_MARGIN))
        apart = (np.abs(np.diff(centres)) > length + 2 * margin) | (np.diff(block) != 0)
        return np.split(centres, np.flatnonzero(apart) + 1) if len(centres) else []


def _weights(recording: Recording, wanted: Array, quiet: slice, length: int) -> Array | None:
    """The filter and the baseline as one matrix (length and both margins, wanted samples).

    For a few samples that is several times quicker than an FFT. None if it is not.
    """
    if not 0 < recording.margin <= _LONGEST_MARGIN or len(wanted) > _FEW_SAMPLES:
        return None
    taps = np.ones(1)
    for stage in recording.filters:
        taps = np.convolve(taps, stage.taps(recording.sfreq))
    mean = np.zeros(length)
    mean[quiet] = 1 / len(mean[quiet])
    weights = np.tile(-np.convolve(mean, taps), (len(wanted), 1))
    for row, sample in zip(weights, wanted, strict=True):
        row[sample : sample + len(taps)] += taps
    return weights.T


def background(
    recording: Recording,
    spikes: Array,
    span: tuple[float, float] | None,
    modality: Modality = "meg",
) -> Covariance:
    """The covariance of `quiet_pieces`, each about its own mean, which misses slow noise."""
    rows = recording.sensors.of_kind(*KINDS_OF[modality])
    pieces = [each[rows] for each in quiet_pieces(recording, spikes, span, (0, _PIECE))]
    return from_pieces(recording, rows, pieces, _stride(recording))


def quiet_pieces(
    recording: Recording,
    spikes: Array,
    span: tuple[float, float] | None,
    baseline: tuple[float, float] = (-0.2, 0.0),
) -> list[Array]:
    """Half-second pieces (all channels, samples), each less its mean over `baseline` (s).

    Up to 48 are spread over `span` (s), or the whole recording. They keep clear of the `spikes`
    (rising samples), of bad spans and of gaps, and the loud ones are dropped.
    """
    sfreq, rows = recording.sfreq, recording.sensors.of_kind(*usual_kinds(recording.sensors))
    if not len(rows):
        raise InputError("The recording has no good MEG or EEG channel to find sources in.")
    start, stop = (round(end * sfreq) for end in span or (0, recording.duration))
    if not 0 <= start < stop <= recording.n_samples:
        raise InputError(
            "The quiet span must run forward and lie within the recording, 0 to "
            f"{recording.duration * 1e3:.0f} ms."
        )
    length = min(round(_PIECE * sfreq), stop - start)
    lead = min(max(round(-baseline[0] * sfreq), 0), stop - start - length)
    starts = np.arange(start + lead, stop - length + 1, length)
    clear = np.searchsorted(spikes, starts - lead - 0.3 * sfreq) == np.searchsorted(
        spikes, starts + length + 0.1 * sfreq
    )
    starts = starts[clear & recording.clear_of_bad_spans(starts - lead, lead + length)]
    starts = starts[np.linspace(0, len(starts) - 1, min(len(starts), _PIECES)).astype(int)]
    level = baseline if lead else (0, length / sfreq)
    cuts = Windows(recording, level).around(starts, 0, length - 1, _stride(recording))
    pieces = [piece for piece in cuts if np.isfinite(piece[rows]).all()]
    if not pieces:
        raise InputError(
            f"The {'quiet span' if span else 'recording'} has no half second free of spikes, bad "
            "spans and gaps. Give another quiet span, a covariance, or fixed noise."
        )
    powers = np.array(
        [without_common_mode(recording.sensors, rows, piece[rows]).var(axis=1) for piece in pieces]
    )
    usual = np.median(powers, axis=0)
    relative = (powers / np.where(usual > 0, usual, np.inf)).mean(axis=1)
    return [p for p, r in zip(pieces, relative, strict=True) if r <= _LOUD * np.median(relative)]


def _stride(recording: Recording) -> int:
    """Every so-manyth sample still holds all of the recording's band."""
    highest = (recording.sensors.band or (0, np.inf))[1]
    return max(int(recording.sfreq / (3 * highest)), 1) if highest > 0 else 1
