"""The samples of ordinary FIF recordings, read straight from their data buffers.

mne converts every channel of a whole buffer for each read, which is most of the cost of a page
or of a pass over the trigger channel. Files that are not ordinary are left to it.
"""

import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.data import Array
from workbench.io.fif.outline import outline
from workbench.io.files.access import cut_short, is_zipped
from workbench.io.files.unzipped_copies import opened_unzipped

_TYPES = {2: ">i2", 3: ">i4", 4: ">f4", 5: ">f8", 16: ">i2"}
# So many values are turned from rows of channels into rows of time within the processor's cache.
_VALUES_AT_ONCE = 80_000
_WORTH_THE_KERNEL, _WORTH_IT_IN_ALL = 1_000_000, 5_000_000


@dataclass(frozen=True)
class _Buffer:
    path: Path
    position: int
    dtype: np.dtype[Any]
    zipped: bool


@dataclass(frozen=True)
class Buffers:
    """The buffers of a FIF recording.

    Buffer k holds samples `bounds[k]:bounds[k + 1]`; `gains` (channels,) give SI units.
    """

    buffers: list[_Buffer]
    bounds: Array
    gains: Array
    _read: list[int] = field(default_factory=lambda: [0], init=False)

    def read(self, start: int, stop: int, channels: Array) -> Array:
        width, gains = len(self.gains), self.gains[channels]
        channels = np.arange(width)[channels]  # The kernel checks no index.
        out, step = np.empty((len(channels), stop - start)), max(_VALUES_AT_ONCE // width, 1)
        scratch = np.empty(8 * step * width, np.uint8)
        compiled = self._is_kernel_due(out.size)
        if compiled:
            from workbench.io.fif.kernels import decode
        first, last = np.searchsorted(self.bounds, [start, stop - 1], "right") - 1
        for k in range(first, last + 1):
            buffer, begin, end = self.buffers[k], int(self.bounds[k]), int(self.bounds[k + 1])
            stride = width * buffer.dtype.itemsize
            with opened_unzipped(buffer.path) if buffer.zipped else buffer.path.open("rb") as file:
                file.seek(buffer.position + max(start - begin, 0) * stride)
                for at in range(max(start, begin), min(stop, end), step):
                    count = min(step, stop - at, end - at)
                    if file.readinto(scratch[: count * stride].data) != count * stride:
                        raise cut_short(buffer.path)
                    values = scratch[: count * stride].view(buffer.dtype).reshape(count, width)
                    column = at - start
                    if compiled:
                        decode(
                            values.view(buffer.dtype.newbyteorder()), channels, gains, out, column
                        )
                    else:
                        out[:, column : column + count] = values.T[channels] * gains[:, None]
        return out

    def _is_kernel_due(self, values: int) -> bool:
        """Loading the kernel pays for one long read, as for many short ones."""
        self._read[0] += values
        is_due = values >= _WORTH_THE_KERNEL or self._read[0] >= _WORTH_IT_IN_ALL
        return is_due and sys.byteorder == "little"


def buffers_of(raw: Any) -> Buffers | None:
    """Return the buffers of a FIF recording that mne opened, unless it is complex or has skips."""
    gains = np.array([channel["range"] * channel["cal"] for channel in raw.info["chs"]], float)
    buffers, bounds = [], [0]
    for path in map(Path, raw.filenames):
        zipped = is_zipped(path)
        for position, length, code in outline(path).buffers:
            if code not in _TYPES:
                return None
            buffers.append(_Buffer(path, position, np.dtype(_TYPES[code]), zipped))
            count, rest = divmod(length, len(gains) * buffers[-1].dtype.itemsize)
            if rest:
                return None
            bounds.append(bounds[-1] + count)
    return Buffers(buffers, np.array(bounds), gains) if bounds[-1] == raw.n_times else None
