"""The samples that ICA learns from: filtered, thinned, clear of bad spans, and never too many."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.data.recording import SEAM, Annotation
from workbench.core.errors import InputError, listing
from workbench.core.feedback import tracked
from workbench.core.filters.fir import Filter, convolve_segments, true_runs
from workbench.core.running.memory import record_cache

SHORTEST_PIECE = 2.0
_LONGEST_PIECE = 20.0
_MOST_SAMPLES = 75_000
_SAMPLES_PER_CYCLE = 3
_VALUES_AT_ONCE = 8_000_000


@dataclass(frozen=True)
class Excerpt:
    """`data` (channels, samples) in SI units at `sfreq`; each of the `pieces` is continuous."""

    data: Array
    sfreq: float
    pieces: tuple[slice, ...]

    @property
    def duration(self) -> float:
        return self.data.shape[1] / self.sfreq


@record_cache(1)  # The next page finds the sums of a slow high-pass.
def in_band(recording: Recording, band: tuple[float, float]) -> tuple[Recording, Array]:
    """What to read, and the taps that then leave the `band`. An upper edge that the sampling rate
    cannot reach is left out. A slow high-pass is left to the recording, apart at each bad span."""
    sfreq = recording.sfreq
    stage = Filter(band[0], band[1] if band[1] < sfreq / 2 else None)
    if not stage.is_slow(sfreq):
        return recording, stage.taps(sfreq)
    seams = [Annotation(at / sfreq, 0.0, SEAM) for span in recording.bad_spans() for at in span]
    filters, marks = (*recording.filters, stage), (*recording.annotations, *seams)
    return replace(recording, filters=filters, annotations=marks), np.ones(1)


def excerpt(recording: Recording, rows: Array, band: tuple[float, float]) -> Excerpt:
    """Pieces spread evenly over the recording. Nothing of a bad span leaks in by the filter."""
    sfreq, (source, taps) = recording.sfreq, in_band(recording, tuple(band))
    every = max(int(sfreq / (_SAMPLES_PER_CYCLE * band[1])), 1)
    data = np.empty((len(rows), _MOST_SAMPLES), np.float32)
    pieces: list[slice] = []
    missing, filled = np.zeros(len(rows), int), 0
    for start, stop, first, last in tracked(_plan(recording, len(rows), every, len(taps) // 2)):
        wide = source.read(first, last, rows)
        with np.errstate(invalid="ignore"):
            known = np.isfinite(wide.sum(axis=0))
        missing += (~np.isfinite(wide[:, ~known])).sum(axis=1)
        for begin, end in true_runs(known):
            low, high = max(begin, start - first), min(end, stop - first)
            if high - low < SHORTEST_PIECE * sfreq:
                continue
            every_row = np.ones(len(rows), bool)
            part = convolve_segments(wide[:, begin:end], taps, every_row, low - begin, high - begin)
            part = part[:, ::every][:, : _MOST_SAMPLES - filled]
            pieces.append(slice(filled, filled := filled + part.shape[1]))
            data[:, pieces[-1]] = part
    if not pieces and missing.min() < missing.max():
        names = listing(recording.sensors.names_of(rows[missing > missing.min()]))
        raise InputError(f"Samples are missing in {names}. Mark them bad, and try again.")
    if not pieces:
        raise InputError(
            f"ICA needs stretches of {SHORTEST_PIECE:g} s or more outside bad spans and skips, and "
            "this recording has none. Use a longer one, or projections."
        )
    return Excerpt(data[:, :filled], sfreq / every, tuple(pieces))


def _plan(
    recording: Recording, n_rows: int, every: int, margin: int
) -> list[tuple[int, int, int, int]]:
    """Each piece's start and stop, and those of the good samples to read around it."""
    shortest = SHORTEST_PIECE * recording.sfreq
    longest = min(_LONGEST_PIECE * recording.sfreq, _VALUES_AT_ONCE / n_rows, _MOST_SAMPLES * every)
    plan, begin = [], 0
    for bad, after in [*sorted(recording.bad_spans()), (recording.n_samples, recording.n_samples)]:
        end = min(bad, recording.n_samples)
        if end - begin >= shortest:
            count = int(np.ceil((end - begin) / max(longest, 2 * shortest + 2)))
            edges = np.linspace(begin, end, count + 1).astype(int).tolist()
            plan += [
                (start, stop, max(start - margin, begin), min(stop + margin, end))
                for start, stop in pairwise(edges)
            ]
        begin = max(begin, after)
    total = sum((stop - start) // every + 1 for start, stop, _, _ in plan)
    if total <= _MOST_SAMPLES:
        return plan
    count = max(len(plan) * _MOST_SAMPLES // total, 1)
    return [plan[place] for place in ((np.arange(count) + 0.5) * len(plan) / count).astype(int)]
