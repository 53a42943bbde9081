"""Source estimates and maps as .stc files: one for each hemisphere, or one for a lattice."""

import re
import struct
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from workbench.core.data import Anatomy, SourceEstimate, SourceMap, SourceSpace, StoredActivity
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import FileError
from workbench.core.imaging.estimates.arithmetic import as_estimate
from workbench.io.fif.source_spaces import node_numbers
from workbench.io.files.access import check_readable

_ENDING = re.compile(r"(-(lh|rh|vl))?\.stc$", re.IGNORECASE)


def stc_names(path: Path) -> list[Path]:
    """Return the files of the left cortex, the right cortex and a lattice that X.stc stands for."""
    stem = _ENDING.sub("", path.name)
    return [path.with_name(f"{stem}-{part}.stc") for part in (*HEMISPHERES, "vl")]


def write_stc(result: SourceEstimate | SourceMap, path: Path) -> None:
    """Write .stc files in SI units, a part at a time: mne's writer needs all samples in memory."""
    estimate, sources = as_estimate(result), result.sources
    *pair, lattice = stc_names(path)
    numbers = sources.vertices or (node_numbers(sources),)
    with ExitStack() as stack:
        paths = pair if sources.vertices else [lattice]
        files = [stack.enter_context(each.open("wb")) for each in paths]
        for file, own in zip(files, numbers, strict=True):
            file.write(struct.pack(">ffI", estimate.start * 1e3, 1e3 / estimate.sfreq, len(own)))
            file.write(own.astype(">u4").tobytes() + struct.pack(">I", estimate.n_samples))
        for _, values in estimate.blocks():
            for file, part in zip(files, np.split(values, [len(numbers[0])]), strict=False):
                file.write(part.T.astype(">f4").tobytes())


def read_stc(path: Path) -> SourceEstimate | SourceMap:
    """Read both hemispheres, given either; one time gives a map.

    There are no positions and no unit.
    """
    import mne

    if not path.name.endswith(("-lh.stc", "-rh.stc", "-vl.stc")):
        raise FileError(
            f"{path} is not one of a pair X-lh.stc and X-rh.stc, as a cortex's is, nor a "
            "lattice's X-vl.stc. Rename it."
        )
    on_cortex = not path.name.endswith("-vl.stc")
    for each in stc_names(path)[:2] if on_cortex else ():
        check_readable(each)
    stored = mne.read_source_estimate(path)
    values, title = np.array(stored.data, np.float32, order="C"), _ENDING.sub("", path.name)
    if not (values.size and np.isfinite(values).all()):
        raise FileError(f"{path} holds no values, or some that are not numbers. Write it again.")
    numbers = tuple(np.array(each, np.int64) for each in stored.vertices)
    sources = SourceSpace(
        Anatomy(title),
        np.full((len(values), 3), np.nan),
        0.0,
        numbers if on_cortex else (),
        nodes=None if on_cortex else numbers[0],
    )
    if values.shape[1] == 1:
        return SourceMap(sources, values[:, 0].astype(float), title)
    return SourceEstimate(
        sources,
        StoredActivity(values),
        1 / float(stored.tstep),
        float(stored.tmin),
        values.shape[1],
        method="",
        condition=title,
        signed=bool(values.min() < 0),
    )
