"""The samples of a recording after signal space separation, computed as they are read."""

import threading
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache, partial

import numpy as np

from workbench.core.cleaning.sss.temporal import (
    NearSources,
    shared_mixtures,
    shortest_window,
    unlike_the_brain,
)
from workbench.core.data import Array, Transform, record
from workbench.core.data.recording import SampleSource
from workbench.core.feedback import checkpoint, progress
from workbench.core.multipoles.operator import (
    Expansion,
    SensorArray,
    Separation,
    moments_at,
    separation,
)
from workbench.core.running.parallel import in_order

_CACHED_BYTES = 64_000_000
_CACHED_POSES = 32


@record("sss-movement")
class Movement:
    """Device-to-head `poses` (n, 4, 4); each holds from its sample in `starts` (n,), first 0."""

    starts: Array
    poses: Array

    def runs(self, start: int, stop: int) -> Iterator[tuple[int, slice]]:
        """Each pose's number, and its part of the samples from `start` to `stop`."""
        first, last = np.searchsorted(self.starts, [start, stop - 1], "right") - 1
        for pose in range(first, last + 1):
            end = stop if pose == last else self.starts[pose + 1]
            yield pose, slice(max(self.starts[pose] - start, 0), end - start)

    def mean(self, start: int, stop: int) -> Transform:
        numbers, parts = zip(*self.runs(start, stop), strict=True)
        pose = np.average(self.poses[list(numbers)], 0, [part.stop - part.start for part in parts])
        left, _, right = np.linalg.svd(pose[:3, :3])
        pose[:3, :3] = left @ right
        return Transform("device", "head", pose)


class _Once:
    """A value that the first thread to want it computes, while the others wait."""

    def __init__(self) -> None:
        self._lock, self._value = threading.Lock(), np.empty(0)

    def get(self, compute: Callable[[], Array]) -> Array:
        with self._lock:
            if not self._value.size:
                self._value = compute()
            return self._value


@record("sss-source")
class SssSource:
    """`source` with its MEG channels rebuilt, by `rebuild` (n, k), from the inner moments.

    The terms `kept` are fitted to the `good` (n,) channels of `array` with the head at `pose`, or
    where `movement` has it. `windows` (w, 2) are the sample ranges of the temporal extension.
    With `near`, its work on them is known already. A sample that is missing on a good channel is
    missing on all MEG channels.
    """

    source: SampleSource
    array: SensorArray
    expansion: Expansion
    pose: Transform | None
    good: Array
    kept: Array
    rebuild: Array
    movement: Movement | None = None
    windows: Array | None = None
    correlation: float = 0.98
    near: NearSources | None = None
    spares_brain: bool = False

    def read(self, start: int, stop: int, channels: Array) -> Array:
        is_meg = np.isin(channels, self.array.rows)
        if not is_meg.any():
            return self.source.read(start, stop, channels)
        moments = self._moments(start, stop)
        # Rows of zeros for the other channels spare a copy of the whole block.
        rebuild = np.zeros((len(channels), len(moments)))
        rebuild[is_meg] = self.rebuild[np.searchsorted(self.array.rows, channels[is_meg])]
        data = rebuild @ moments
        if not is_meg.all():
            data[~is_meg] = self.source.read(start, stop, channels[~is_meg])
        return data

    def _separation(self, pose: Transform | None) -> Separation:
        return separation(self.array, self.expansion, pose, self.good, self.kept)

    @cached_property
    def _still(self) -> Separation:
        return self._separation(self.pose)

    @cached_property
    def _at_pose(self) -> Callable[[int], Array]:
        assert self.movement
        poses = self.movement.poses

        @lru_cache(_CACHED_POSES)
        def to_moments(number: int) -> Array:
            checkpoint()
            pose = Transform("device", "head", poses[number])
            return moments_at(self.array, self.expansion, pose, self.good, self._still)

        return to_moments

    @cached_property
    def _slots(self) -> Callable[[int], _Once]:
        assert self.windows is not None
        size = 8 * self.rebuild.shape[1] * int(np.diff(self.windows).max())
        # A slow high-pass reads at three places by turns, each of which may touch two windows.
        fewest = 6 if size < _CACHED_BYTES else 2
        return lru_cache(max(_CACHED_BYTES // size, fewest))(lambda _number: _Once())

    def _samples(self, start: int, stop: int) -> tuple[Array, Array]:
        """The good channels with zeros for missing samples, and which samples those are."""
        data = self.source.read(start, stop, self.array.rows[self.good])
        missing = ~np.isfinite(data.sum(axis=0))
        data[:, missing] = 0.0
        return data, missing

    def _fitted(self, data: Array, start: int) -> Array:
        if not self.movement:
            return self._still.to_moments @ data
        runs = self.movement.runs(start, start + data.shape[1])
        return np.hstack([self._at_pose(pose) @ data[:, part] for pose, part in runs])

    def _moments(self, start: int, stop: int) -> Array:
        if self.windows is None or self.near:
            data, missing = self._samples(start, stop)
            if self.near and self.windows is not None:
                self.near.remove(data, start, self.windows)
            moments = self._fitted(data, start)
            moments[:, missing] = np.nan
            return moments
        moments = np.full((self.rebuild.shape[1], stop - start), np.nan)
        touched = (self.windows[:, 0] < stop) & (self.windows[:, 1] > start)
        for number in np.flatnonzero(touched).tolist():
            begin, end = self.windows[number].tolist()
            whole = self._slots(number).get(partial(self._window, begin, end))
            first, last = max(begin, start), min(end, stop)
            moments[:, first - start : last - start] = whole[:, first - begin : last - begin]
        return moments

    def _shared(self, data: Array, missing: Array, start: int) -> tuple[Array, Array]:
        """The filters (w, g) for the waveforms that a window's residual shares, and those.

        The interference is fixed to the device, so it is sought before movement is undone.
        """
        checkpoint()
        stop = start + data.shape[1]
        fit = self._separation(self.movement.mean(start, stop)) if self.movement else self._still
        to_inside, to_residual = fit.to_inside, fit.to_residual
        if (~missing).sum() < shortest_window(len(to_inside), len(to_residual), self.correlation):
            return to_residual[:0], data[:0]
        residual = to_residual @ data
        mixtures = shared_mixtures(to_inside @ data, residual, self.correlation)
        if self.spares_brain and len(mixtures):
            patterns = data @ (mixtures @ residual).T
            inner = fit.terms[:, : len(to_inside)] @ (fit.to_moments @ patterns)
            mixtures = unlike_the_brain(inner, fit.mixing @ patterns - inner) @ mixtures
        return mixtures @ to_residual, mixtures @ residual

    def _window(self, start: int, stop: int) -> Array:
        """A window's moments, without the waveforms that its residual shares."""
        data, missing = self._samples(start, stop)
        shared = self._shared(data, missing, start)[1]
        if self.movement:
            data -= (data @ shared.T) @ shared
        moments = self._fitted(data, start)
        if not self.movement:
            moments -= (moments @ shared.T) @ shared
        moments[:, missing] = np.nan
        return moments

    def near_sources(self, fades: Array) -> NearSources:
        """Return what tSSS finds in all windows, for which the recording is read once."""
        assert self.windows is not None

        def search(ends: list[int]) -> tuple[Array, Array]:
            data, missing = self._samples(*ends)
            filters, shared = self._shared(data, missing, ends[0])
            return filters, shared @ data.T

        found = []
        for each in in_order(search, self.windows.tolist()):
            found.append(each)
            progress(len(found) / len(self.windows))
        filters, patterns = zip(*found, strict=True)
        bounds = np.cumsum([0, *map(len, filters)])
        return NearSources(np.vstack(filters), np.vstack(patterns), bounds, fades)
