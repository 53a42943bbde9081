"""A device's fine calibration (.dat) and cross-talk (.fif), from their files or a recording's."""

from pathlib import Path

import numpy as np

from workbench.core.data import Array, Sensors
from workbench.core.data.kinds import name_key
from workbench.core.errors import FileError
from workbench.core.multipoles.calibration import CrossTalk, FineCalibration
from workbench.io.fif.kinds import FifKind
from workbench.io.fif.outline import is_fif, outline, walked
from workbench.io.fif.sensors import stored_info
from workbench.io.fif.tags import BLOCK_END, BLOCK_START, may_hold_block
from workbench.io.files.access import MNE_LOCK, reading
from workbench.io.tables.numbers import number, tidied
from workbench.io.tables.text import read_text

_DECOUPLER_BLOCK, _CALIBRATION_BLOCK, _MATRIX, _NAMES = 501, 503, 800, 3417
_BY_COLUMNS, _BY_ROWS = 0x40100004, 0x40200004
_PLACEMENT = 12
_LARGEST_CALIBRATION, _MOST_CHANNELS = 5_000_000, 2_000


def _channel(text: str) -> str:
    """Neuromag's files give the number alone."""
    try:
        return f"MEG{round(float(text)):04}"
    except (ValueError, OverflowError):
        return text


def _calibration(names: list[str], placements: Array, terms: list[Array]) -> FineCalibration:
    padded = np.array([np.pad(each, (0, 3 - len(each))) for each in terms])
    axes = placements[:, 3:].reshape(-1, 3, 3)
    return FineCalibration(tuple(names), placements[:, :3].copy(), axes.copy(), padded)


def read_calibration(path: Path) -> FineCalibration:
    """Read a fine calibration.

    Each line has a channel, its centre and three axes, and a gain or 1 or 3 imbalances.
    """
    with reading(path, "a fine calibration"):
        if path.stat().st_size > _LARGEST_CALIBRATION or is_fif(path):
            raise FileError(f"{path} is not a fine calibration. Give the device's sss_cal.dat.")
        text = read_text(path)
    rows: dict[str, Array] = {}
    for place, line in enumerate(text.split("\n"), 1):
        words = tidied(line.partition("#")[0]).replace('"', " ").replace(";", " ").split()
        if not words:
            continue
        if words[0].upper() == "MEG":
            words = ["".join(words[:2]), *words[2:]]
        values = np.array(list(map(number, words[1:])))
        if len(values) - _PLACEMENT not in (1, 3) or not np.isfinite(values).all():
            raise FileError(
                f"Line {place} of {path} is not a channel followed by 13 or 15 numbers, as in a "
                "fine calibration. Give the device's sss_cal.dat."
            )
        if (name := name_key(_channel(words[0]))) in rows:
            raise FileError(f"Line {place} of {path} repeats the channel {name}. Remove one.")
        rows[name] = values
    if not rows:
        raise FileError(f"{path} lists no channels. Give the device's sss_cal.dat.")
    placements = np.array([each[:_PLACEMENT] for each in rows.values()])
    return _calibration(list(rows), placements, [each[_PLACEMENT:] for each in rows.values()])


def _decoupler_tags(path: Path) -> dict[int, tuple[int, bytes]]:
    """The type and content of the tags in the decoupler's block. mne has no public reader."""
    found, inside = {}, False
    with walked(path) as (file, tags):
        for tag in tags:
            if inside and tag.kind == BLOCK_END:
                break
            if inside:
                found[tag.kind] = tag.code, tag.content(file)
            inside |= tag.kind == BLOCK_START and tag.integer(file) == _DECOUPLER_BLOCK
    return found


def _sparse(code: int, content: bytes, size: int) -> Array:
    from scipy.sparse import csc_array, csr_array

    count, *shape, _ = np.frombuffer(content[-16:], ">i4").tolist()
    if shape != [size, size] or size > _MOST_CHANNELS:
        raise ValueError("its matrix does not suit its channels")
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(content, ">f4", count).astype(float)
    indices = np.frombuffer(content[4 * count : -16], ">i4").astype(np.int64)
    kind, runs = {_BY_COLUMNS: (csc_array, shape[1]), _BY_ROWS: (csr_array, shape[0])}[code]
    matrix = kind((values, indices[:count], indices[count : count + runs + 1]), tuple(shape))
    matrix.check_format(full_check=True)
    return np.asarray(matrix.toarray())


def read_cross_talk(path: Path) -> CrossTalk:
    with reading(path, "a cross-talk matrix"):
        if not is_fif(path) or outline(path).kind is not FifKind.CROSS_TALK:
            raise FileError(f"{path} holds no cross-talk matrix. Give the device's ct_sparse.fif.")
        tags = _decoupler_tags(path)
        names = tuple(tags[_NAMES][1].partition(b"\0")[0].decode("latin-1").split(":"))
        matrix = _sparse(*tags[_MATRIX], len(names))
        if not np.isfinite(matrix).all():
            raise ValueError("its matrix holds what is no number")
    return CrossTalk(names, matrix)


def stored_corrections(sensors: Sensors) -> tuple[FineCalibration | None, CrossTalk | None]:
    """Return the calibration and cross-talk that newer recordings hold themselves."""
    header = b"" if sensors.header is None else sensors.header.tobytes()
    if not any(may_hold_block(header, each) for each in (_CALIBRATION_BLOCK, _DECOUPLER_BLOCK)):
        return None, None  # Most have neither, and parsing the header is slow.
    with MNE_LOCK:
        info = stored_info(sensors)
    calibration, cross_talk = None, None
    if stored := info.get("fine_calibration"):
        names = [_channel(str(each)) for each in stored["cal_chans"][:, 0]]
        table, planar = (
            np.array(stored["cal_corrs"], float),
            sensors.of_kind("grad", with_bads=True),
        )
        terms = [
            row[1:-_PLACEMENT] if sensors.find(name) in planar else row[:1]
            for name, row in zip(names, table, strict=True)
        ]
        calibration = _calibration(names, table[:, -_PLACEMENT:], terms)
    if stored := info.get("cross_talk"):
        # A recording holds the transpose of what the device's own file does.
        matrix = np.array(stored["decoupler"].toarray().T, float)
        cross_talk = CrossTalk(tuple(stored["ch_names"]), matrix)
    return calibration, cross_talk
