"""Copies of the measured vendor files, to be spoilt by tests."""

import shutil
import struct
from pathlib import Path

import numpy as np

CTF_LENGTH, CTF_CHANNELS, CTF_SFREQ, CTF_BEFORE = 313, 181, 1250, 62


def copied(source: Path, folder: Path) -> Path:
    folder.mkdir()
    for file in source.iterdir():
        shutil.copyfile(file, folder / file.name)
    return folder


def patch(path: Path, position: int, layout: str, *values) -> None:
    content = bytearray(path.read_bytes())
    struct.pack_into(layout, content, position, *values)
    path.write_bytes(content)


def ctf_walk(trials: int) -> np.ndarray:
    """Stored values that follow on. Row 0 counts the samples from 1, as a clock does."""
    steps = np.random.default_rng(0).integers(-99, 99, (CTF_CHANNELS, trials * CTF_LENGTH))
    steps[0] = 1
    return steps.cumsum(axis=1)


def store_ctf(folder: Path, values, clock="SCLK01-177", before=0, averaged=0, first_part=None):
    """Make the copy of the measured set hold `values`, with its trigger channel as the `clock`."""
    header = next(folder.glob("*.res4"))
    content = header.read_bytes()
    if clock:
        at = content.rindex(b"STIM\0", 0, content.index(b"BG1-606"))
        content = content[:at] + clock.encode().ljust(32, b"\0") + content[at + 32 :]
    header.write_bytes(content)
    trials = np.reshape(values, (CTF_CHANNELS, -1, CTF_LENGTH)).swapaxes(0, 1).astype(">i4")
    patch(header, 776, ">h", averaged)
    patch(header, 1312, ">h", len(trials))
    patch(header, 1316, ">i", before)
    (folder / "ClassFile.cls").unlink(missing_ok=True)
    header.with_suffix(".meg4").write_bytes(b"MEG41CP\0" + trials[:first_part].tobytes())
    if first_part:
        header.with_suffix(".1_meg4").write_bytes(b"MEG41CP\0" + trials[first_part:].tobytes())


def classify_ctf(folder: Path, **classes: list[int]) -> None:
    blocks = (
        f"NAME:\n{name}\nLIST OF TRIALS:\nTRIAL NUMBER\n" + "".join(f" +{k}\n" for k in trials)
        for name, trials in classes.items()
    )
    (folder / "ClassFile.cls").write_text("\n".join(blocks))
