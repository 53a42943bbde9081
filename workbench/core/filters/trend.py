"""The slow part that a low high-pass takes away, without holding the filter's length of samples.

The low-pass behind a 0.03 Hz high-pass is 110 s long, but so smooth that a few cosines make it up
to rounding. Its output is then a sum of as many sliding Fourier sums. Those start from the stored
sums of whole cells, and go on by the samples that enter and leave at the filter's two ends.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from workbench.core.feedback import checkpoint
from workbench.core.filters.convolution import convolved
from workbench.core.filters.fir import true_runs
from workbench.core.record import Array
from workbench.core.running.parallel import spread

Span = tuple[int, int]
Read = Callable[[int, int, Array], Array]
"""Gives a new array (rows, stop - start) for start, stop and rows."""

_COSINES = 16
# The fastest cosine's phase at the filter's end: 1.65 π from the sinc, and π from the window.
_LARGEST_PHASE = 8.4
_CELL, _FEWEST_KEPT = 4096, 512
_AT_ONCE = 10_000


class _Cell(NamedTuple):
    """Of each row that is `known`: its Fourier `sums` (rows, cosines), and its `gaps`, if any."""

    known: Array
    sums: Array
    gaps: dict[int, tuple[Span, ...]]


class _Image(NamedTuple):
    """The stored samples `start:stop` as they appear in a run that is extended at its ends:
    sample s lies at `shift + sign · s`, with the value `sign · x + level`."""

    start: int
    stop: int
    sign: int
    shift: int
    level: Array


class Trend:
    """The slow part of a signal, which a high-pass takes away.

    It is what the `taps` of the high-pass's low-pass make of the `n_rows` that `read` gives.

    Each stretch between NaNs is taken apart, extended at its ends by point reflection.
    """

    def __init__(self, read: Read, n_rows: int, taps: Array) -> None:
        self._read, self._n_rows, self._taps, self._half = read, n_rows, taps, len(taps) // 2
        nodes = np.cos(np.pi * (np.arange(_COSINES) + 0.5) / (2 * _COSINES))
        self._rates = nodes * _LARGEST_PHASE / self._half
        lags = np.linspace(0, self._half, 500).astype(int)
        cosines = np.cos(np.outer(lags, self._rates))
        self._weights = np.linalg.lstsq(cosines, taps[self._half + lags], rcond=1e-15)[0]
        self._waves = np.exp(-1j * np.outer(np.arange(_CELL), self._rates))
        self._most_kept = max(_FEWEST_KEPT, 2 * len(taps) // _CELL)
        self._cells: OrderedDict[Span, _Cell] = OrderedDict()
        self._lock = threading.Lock()
        self._in_work: set[Span] = set()

    def subtract(self, out: Array, start: int, rows: Array, places: Array, piece: Span) -> None:
        """Take the trend of `rows` from `out[places]`, whose first column is the sample `start`.
        Nothing outside the `piece` is read."""
        for first in range(start, start + out.shape[1], _AT_ONCE):
            last = min(first + _AT_ONCE, start + out.shape[1])
            for which, run in self._runs(first, last, rows, piece):
                begin, end = max(first, run[0]), min(last, run[1])
                if begin >= end:
                    continue
                if run[1] - run[0] > _CELL:
                    self._slide(out, begin - start, places[which], (begin, end), rows[which], run)
                else:
                    data = self._read(*run, rows[which])
                    out[places[which], begin - start : end - start] -= convolved(
                        data, self._taps, np.arange(len(data)), begin - run[0], end - run[0]
                    )

    def _runs(
        self, start: int, stop: int, rows: Array, piece: Span
    ) -> Iterator[tuple[Array, Span]]:
        """Places in `rows`, and a stretch in which they have no gap. It may be cut short where
        the filter no longer reaches."""
        first = max((start - self._half - 1) // _CELL * _CELL, piece[0])
        last = min(((stop + self._half) // _CELL + 1) * _CELL, piece[1])
        gappy = [cell.gaps for cell in self._summed(first, last, rows) if cell.gaps]
        alike: dict[tuple[Span, ...], list[int]] = {}
        for place, row in enumerate(rows.tolist()):
            gaps = tuple(gap for each in gappy for gap in each.get(row, ()))
            alike.setdefault(gaps, []).append(place)
        for gaps, which in alike.items():
            for (_, begin), (end, _) in pairwise([(first, first), *gaps, (last, last)]):
                if begin < end:
                    yield np.array(which), (begin, end)

    def _slide(
        self, out: Array, column: int, places: Array, span: Span, rows: Array, run: Span
    ) -> None:
        from workbench.core.filters.trend_kernels import slide

        (start, stop), half, rates = span, self._half, self._rates
        ends = np.zeros((2, len(rows), 1))
        if start - half < run[0] or stop + half > run[1]:
            ends = np.array([self._read(at, at + 1, rows) for at in (run[0], run[1] - 1)])
        state = np.zeros((len(rows), _COSINES), complex)
        for image in _images(start - half, start + half + 1, run, ends):
            cells = self._summed(image.start, image.stop, rows)
            sums = np.sum([cell.sums for cell in cells], axis=0)[rows]
            count, middle = image.stop - image.start, (image.start + image.stop - 1) / 2
            level = np.exp(-1j * rates * middle) * np.sin(rates * count / 2) / np.sin(rates / 2)
            sums = image.sign * sums + image.level * level
            turn = np.exp(1j * rates * (start - image.shift))
            state += turn * (sums if image.sign > 0 else sums.conj())
        state *= self._weights
        leaving, entering = (
            self._extended(start + lag, stop + lag - 1, rows, run, ends)
            for lag in (-half, half + 1)
        )
        turns = np.exp(1j * np.outer([1, -half, half + 1], rates))
        turns[1:] *= self._weights
        factors = np.vstack([turns.real, turns.imag])

        def some(part: slice) -> None:
            slide(state[part], entering[part], leaving[part], factors, out, places[part], column)

        spread(some, len(rows), 16)

    def _extended(self, start: int, stop: int, rows: Array, run: Span, ends: Array) -> Array:
        parts = []
        for image in _images(start, stop, run, ends):
            data = self._read(image.start, image.stop, rows)
            if image.sign < 0:
                data = image.level - data[:, ::-1]
            elif image.shift:
                data += image.level
            parts.append(data)
        if len(parts) == 1:
            return np.ascontiguousarray(parts[0])
        return np.ascontiguousarray(np.hstack([np.empty((len(rows), 0)), *parts]))

    def _summed(self, start: int, stop: int, rows: Array) -> list[_Cell]:
        """The cells that make up `start:stop`. Threads share the work, but never wait for each
        other's: the one that is reading may itself be waiting for the pool."""
        spans = list(pairwise([start, *range((start // _CELL + 1) * _CELL, stop, _CELL), stop]))
        found = {span: self._cell(span, rows) for span in spans if span not in self._in_work}
        return [found.get(span) or self._cell(span, rows) for span in spans]

    def _cell(self, span: Span, rows: Array) -> _Cell:
        cell = self._cells.get(span)
        if cell is None or not cell.known[rows].all():
            self._in_work.add(span)
            try:
                cell = self._measured(span, rows, cell)
            finally:
                self._in_work.discard(span)
        with self._lock:
            self._cells[span] = cell
            self._cells.move_to_end(span)
            if len(self._cells) > self._most_kept:
                self._cells.popitem(last=False)
        return cell

    def _measured(self, span: Span, rows: Array, earlier: _Cell | None) -> _Cell:
        checkpoint()
        if earlier:
            cell = _Cell(earlier.known.copy(), earlier.sums.copy(), dict(earlier.gaps))
        else:
            sums = np.zeros((self._n_rows, _COSINES), complex)
            cell = _Cell(np.zeros(self._n_rows, bool), sums, {})
        rows = np.unique(rows[~cell.known[rows]])
        data = self._read(*span, rows)
        with np.errstate(invalid="ignore"):
            sums = (data @ self._waves[: data.shape[1]].view(float)).view(complex)
        for place in np.flatnonzero(~np.isfinite(sums[:, 0])):
            gaps = true_runs(~np.isfinite(data[place])) + span[0]
            cell.gaps[int(rows[place])], sums[place] = tuple(map(tuple, gaps.tolist())), 0
        cell.sums[rows], cell.known[rows] = sums * np.exp(-1j * self._rates * span[0]), True
        return cell


def _images(start: int, stop: int, run: Span, ends: Array) -> Iterator[_Image]:
    """What makes up `start:stop` of the extended `run`, whose first and last values are `ends`."""
    begin, period = run[0], run[1] - run[0] - 1
    while start < stop:
        # The run's last sample counts as its own, and not as the first of its reflection.
        turn = 0 if start == begin + period else (start - begin) // period
        end = min(stop, begin + (turn + 1) * period + (turn == 0))
        level = turn * (ends[1] - ends[0])
        if turn % 2:
            shift = 2 * begin + (turn + 1) * period
            yield _Image(shift - end + 1, shift - start + 1, -1, shift, level + ends[0] + ends[1])
        else:
            yield _Image(start - turn * period, end - turn * period, 1, turn * period, level)
        start = end
