"""The samples of a recording that came from Python, and are read on demand."""

from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Array, record
from workbench.core.errors import FileError
from workbench.io.files.access import cut_short, reading
from workbench.io.files.watching import FileWatch, gone
from workbench.io.recordings import samples_of

_VALUES_AT_ONCE = 1_000_000


class RawSamples:
    """The samples of an `mne.io.Raw` that is not preloaded, which nobody else may hold.

    The rows `analog` are NaN in the `gaps` (n, 2), as in a `FileSource`.
    """

    def __init__(self, raw: Any, files: list[Path], gaps: Array, analog: Array) -> None:
        self._raw, self._files, self._gaps, self._analog = raw, files, gaps, analog
        self._watch = FileWatch(files)
        self.n_channels, self.n_samples = len(analog), int(raw.n_times)

    def read(self, start: int, stop: int, channels: Array) -> Array:
        data = self._watch.read(lambda: self._read(start, stop, channels), lambda: self._files)
        for first, last in np.clip(self._gaps - start, 0, stop - start):
            data[self._analog[channels], first:last] = np.nan
        return data

    def _read(self, start: int, stop: int, channels: Array) -> Array:
        if not len(channels):
            return np.empty((0, stop - start))
        if not self._files:
            return self._raw.get_data(channels, start, stop)
        with reading(self._files[0], "a recording"):
            return samples_of(self._raw, self._files[0], channels, start, stop)


@record("kept-samples")
class KeptSamples:
    """Samples (n_samples, n_channels) in double precision, from the byte `offset` of a file."""

    path: Path
    offset: int
    n_channels: int
    n_samples: int

    def read(self, start: int, stop: int, channels: Array) -> Array:
        width, data = self.n_channels, np.empty((len(channels), stop - start))
        step = max(_VALUES_AT_ONCE // width, 1)
        try:
            with self.path.open("rb") as file:
                file.seek(self.offset + 8 * width * start)
                for at in range(0, stop - start, step):
                    block = np.empty((min(step, stop - start - at), width), "<f8")
                    if file.readinto(block.data) != block.nbytes:
                        raise cut_short(self.path)
                    data[:, at : at + len(block)] = block.T[channels]
        except FileNotFoundError:
            raise gone(self.path) from None
        except OSError as error:
            raise FileError(f"{self.path} cannot be read: {error.strerror}.") from error
        return data
