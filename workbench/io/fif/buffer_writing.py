"""The samples of a long FIF recording, written straight into its data buffers.

mne copies each buffer six times, on one thread. It still writes all the rest, and whole files that
are short, zipped or split, or that have skips. The bytes are the same either way.
"""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from workbench.core.data import Array, Recording
from workbench.core.feedback import progress
from workbench.core.running.parallel import in_order
from workbench.io.fif.outline import DATA_BUFFER, outline
from workbench.io.fif.tags import adjacent_header

_FLOAT_TYPE, _FLOAT_BYTES = 4, 4
_WORTH_THE_KERNEL = 5_000_000
_UNSPLIT_BYTES = 2_000_000_000  # mne splits at 2 GiB, which leaves room for any header.


def is_worth_filling(recording: Recording, path: Path) -> bool:
    """Return whether `fill` suits a recording without skips."""
    values = len(recording.sensors) * recording.n_samples
    is_plain = sys.byteorder == "little" and path.suffix.lower() == ".fif"
    return is_plain and _WORTH_THE_KERNEL <= values < _UNSPLIT_BYTES / _FLOAT_BYTES


def fill(path: Path, recording: Recording, gains: Array, buffer: int, step: int) -> None:
    """Replace the one data buffer of the file `path` with all the samples of `recording`.

    They are divided by the channels' `gains`, read `step` at a time, and stored in buffers of
    `buffer` samples, of which `step` is a multiple.
    """
    from workbench.io.fif.kernels import encode

    def buffers(start: int) -> list[Array]:
        data = np.ascontiguousarray(recording.read(start, min(start + step, recording.n_samples)))
        stored = np.empty(data.shape[::-1], np.float32)
        encode(data, gains, stored)
        return [stored[at : at + buffer] for at in range(0, len(stored), buffer)]

    [(position, length, _)] = outline(path).buffers
    starts = range(0, recording.n_samples, step)
    with path.open("r+b") as file, ThreadPoolExecutor(1) as disk:
        file.seek(position + length)
        ending = file.read()
        file.seek(position - len(adjacent_header(DATA_BUFFER, _FLOAT_TYPE, length)))
        syncing = None
        for start, found in zip(starts, in_order(buffers, starts, ahead=2), strict=True):
            progress(start / recording.n_samples)
            for each in found:
                file.write(adjacent_header(DATA_BUFFER, _FLOAT_TYPE, each.nbytes))
                file.write(each.data)
            # The file gets its name once it is on the disk, which may as well work meanwhile.
            if syncing and syncing.done():
                syncing = syncing.result()
            syncing = syncing or disk.submit(os.fsync, file.fileno())
        file.write(ending)
        if syncing:
            syncing.result()
