"""A recording as an `mne.io.Raw` that reads on demand. Importing this module imports mne."""

import os
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np

from workbench.core.data import Array, Recording
from workbench.io.files.guarding import files_behind, refuse_replacing
from workbench.io.recordings import skips_of


class _Shared:
    """A recording never changes, so mne's deep copies share it."""

    def __init__(self, recording: Recording, files: set[Path], gains: Array) -> None:
        self.recording, self.files, self.gains = recording, files, gains
        self.skips = skips_of(recording.annotations, recording.sfreq)

    def __deepcopy__(self, _memo: object) -> Self:
        return self

    def read(self, start: int, stop: int, rows: Array) -> Array:
        """`start` and `stop` count as in the file. Other programs expect zeros in a skip."""
        start, stop = (each - self.recording.file_offset for each in (start, stop))
        data = self.recording.read(start, stop, rows)
        for first, last in np.clip(self.skips - start, 0, stop - start):
            np.nan_to_num(data[:, first:last], copy=False)
        return data


class RawWorkbench(mne.io.BaseRaw):
    """A recording of MEG Workbench. `load_data()` reads its samples into memory."""

    def __init__(self, info: Any, shared: _Shared) -> None:
        first = shared.recording.file_offset
        super().__init__(
            info,
            first_samps=[first],
            last_samps=[first + shared.recording.n_samples - 1],
            raw_extras=[{"shared": shared}],
            verbose="error",
        )

    @property
    def files_read(self) -> set[Path]:
        """The files that the samples come from."""
        return {file for extras in self._raw_extras for file in extras["shared"].files}

    def _read_segment_file(
        self, data: Array, picks: Any, part: int, start: int, stop: int, _: Any, mixing: Any
    ) -> None:
        shared = self._raw_extras[part]["shared"]
        rows = np.arange(len(shared.gains))[picks]
        samples = shared.read(start, stop, rows)
        # mne's projector or compensator is for values that are not yet calibrated.
        data[:] = samples if mixing is None else mixing @ (samples / shared.gains[rows, None])

    def save(self, fname: Any, *positional: Any, **keywords: Any) -> Any:
        """Save as `mne.io.Raw.save` does, but not over a file that is still being read."""
        if not self.preload and isinstance(fname, str | os.PathLike):
            refuse_replacing([Path(fname).expanduser()], self.files_read, is_recording=True)
        return super().save(fname, *positional, **keywords)


def lazy_raw(recording: Recording, info: Any, original: Recording) -> Any:
    """Return the samples of `recording` under `info`. It was made from the `original`."""
    gains = np.array([channel["range"] * channel["cal"] for channel in info["chs"]], float)
    return RawWorkbench(info, _Shared(recording, files_behind(original), gains))
