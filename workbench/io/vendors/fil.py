"""On-scalp recordings in the FIL format: samples in X_meg.bin, with tables and JSON beside it.

mne opens them, from tidied copies of the tables: it takes them only as one program writes them.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from workbench.core.anatomy.coregistration.placing import check_landmarks
from workbench.core.data import Array
from workbench.core.errors import FileError, InputError, listing
from workbench.core.feedback import warn
from workbench.io.files.mne_warnings import listening
from workbench.io.files.scratch import scratch_folder
from workbench.io.vendors.digitised_points import in_metres

_NEEDED = {"header": "_meg.json", "channels": "_channels.tsv"}
_PLACE = ("Px", "Py", "Pz", "Ox", "Oy", "Oz")
_TESLA = {"fT": 1e-15, "pT": 1e-12, "nT": 1e-9, "uT": 1e-6, "µT": 1e-6, "T": 1.0}
_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "μV": 1e-6}
_MAGNETIC = ("MEGMAG", "MEGREFMAG")
_ELECTRIC = {"EEG": "eeg", "ECG": "ecg", "EMG": "emg", "EOG": "eog", "VEOG": "eog", "HEOG": "eog"}
_LANDMARKS = {"nasion": ("nas", "nasion", "nz"), "lpa": ("lpa",), "rpa": ("rpa",)}
# Neighbouring sensors are from 8 to 80 mm apart, which tells the unit of a patch's places too.
_CLOSEST_SENSORS = 0.008
_JUDGED_SAMPLES, _SANE_SIZES = 200, (1e-25, 1e13)

Rows = list[dict[str, str]]


def open_fil(path: Path, companions: dict[str, Path]) -> Any:
    import mne

    for role, ending in _NEEDED.items():
        if role not in companions:
            name = path.name.removesuffix("_meg.bin") + ending
            raise FileError(f"{path} cannot be read without {name}. Put that file beside it.")
    header = _timing(companions["header"])
    channels = _table(companions["channels"], ("name", "type", "units"))
    places = _places(companions["positions"], channels) if "positions" in companions else {}
    precision, count = _precision(path, len(channels))
    with scratch_folder() as scratch:
        Path(scratch, "x_meg.json").write_text(json.dumps(header), encoding="utf-8")
        Path(scratch, "x_meg.bin").write_bytes(bytes(8 * len(channels)))
        rows = [
            [row["name"], row["type"].upper(), "V", row.get("status", "").lower() or "good"]
            for row in channels
        ]
        lines = map("\t".join, [["name", "type", "units", "status"], *rows])
        Path(scratch, "x_channels.tsv").write_text("\n".join(lines), encoding="utf-8")
        with listening():  # It misses the places and the landmarks, which are set below.
            raw = mne.io.read_raw_fil(Path(scratch, "x_meg.bin"), precision, verbose="error")
    raw.filenames, raw._last_samps[0] = [path], count - 1
    _describe(raw, channels, places, companions["channels"])
    raw.info["dev_head_t"] = None
    if places and "frame" in companions:
        _place_head(raw.info, companions["frame"])
    return raw


def _json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise FileError(f"{path} is not valid JSON ({error}).") from error


def _number(text: object) -> float:
    try:
        return float(str(text).replace(",", "."))
    except ValueError:
        return np.nan


def _timing(path: Path) -> dict[str, float | None]:
    header = _json(path)
    rate, mains = (_number(header.get(key)) for key in ("SamplingFrequency", "PowerLineFrequency"))
    if not 0 < rate < np.inf:
        raise FileError(f"{path} gives no SamplingFrequency. Add it, in Hz.")
    return {"SamplingFrequency": rate, "PowerLineFrequency": mains if mains > 0 else None}


def _table(path: Path, needed: tuple[str, ...]) -> Rows:
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    lines = [[cell.strip(' "') for cell in line.split("\t")] for line in text.splitlines()]
    titles, *cells = [line for line in lines if any(line)] or [[]]
    rows = [dict(zip(map(str.lower, titles), line, strict=False)) for line in cells]
    if not rows or any(title.lower() not in row for row in rows for title in needed):
        raise FileError(f"{path} needs the columns {', '.join(needed)}, with tabs between them.")
    if len({row["name"] for row in rows}) < len(rows):
        raise FileError(f"{path} lists a channel twice. Give each a name of its own.")
    return rows


def _places(path: Path, channels: Rows) -> dict[str, Array]:
    """The position (m) and the direction (6,) of each channel that has both."""
    names, rows = {row["name"] for row in channels}, _table(path, ("name", *_PLACE))
    given = {row["name"]: np.array([_number(row[key.lower()]) for key in _PLACE]) for row in rows}
    places = {name: at for name, at in given.items() if np.isfinite(at).all() and at[3:].any()}
    points = np.array([at[:3] for at in places.values()])
    if not (places := {name: at for name, at in places.items() if name in names}):
        raise FileError(f"{path} places none of the recording's channels. Give this run's own.")
    # A sensor has up to three axes, so the fourth nearest channel is another sensor's.
    apart = np.median(scipy.spatial.KDTree(points).query(points, min(4, len(points)))[0].T[-1])
    scale = next((each for each in (1e-3, 1e-2, 1.0) if apart * each > _CLOSEST_SENSORS), None)
    if scale is None or np.ptp(points, axis=0).max() * scale > 1:
        raise FileError(f"The places in {path} fit no array in m, cm or mm. Give them in mm.")
    return {name: np.r_[at[:3] * scale, at[3:]] for name, at in places.items()}


def _precision(path: Path, channels: int) -> tuple[str, int]:
    """mne's name for the samples' type, and their number. No header says which type it is, but
    numbers that are read as the wrong one have wild sizes."""
    with path.open("rb") as file:
        file.seek((size := path.stat().st_size) // 16 * 8)
        middle = file.read(8 * channels * _JUDGED_SAMPLES)
    for name, width in [("single", 4), ("double", 8)]:
        with np.errstate(invalid="ignore"):
            sizes = np.abs(np.frombuffer(middle, f">f{width}", len(middle) // width))
            wild = ((sizes > 0) & (sizes < _SANE_SIZES[0])) | (sizes > _SANE_SIZES[1])
        if wild.sum() > 0.002 * len(sizes):
            continue
        count, rest = divmod(size, width * channels)
        if rest or not count:
            raise FileError(
                f"{path} does not hold whole samples of the {channels} channels in its table. It "
                "is cut short, or the table is another run's."
            )
        return name, count
    raise FileError(f"{path} does not hold big-endian floating-point samples, as FIL files do.")


def _describe(raw: Any, channels: Rows, places: dict[str, Array], table: Path) -> None:
    """Set each channel's place, type and calibration. mne has those of mV and µV upside down."""
    import mne

    types = {}
    for stored, row in zip(raw.info["chs"], channels, strict=True):
        name, kind, unit = row["name"], row["type"].upper(), row["units"]
        if kind in _MAGNETIC and unit not in _TESLA:
            raise FileError(
                f"{table} gives {name} in {unit!r}, which is no unit of a magnetic field. "
                "Calibrate the samples to fT, pT, nT or T."
            )
        stored["cal"] = (_TESLA | _VOLTS).get(unit, 1.0)
        if kind in _MAGNETIC and name in places:
            normal = places[name][3:] / np.linalg.norm(places[name][3:])
            across = mne.io.fil.sensors._get_plane_vectors(normal)
            stored["loc"] = np.concatenate([places[name][:3], *across, normal])
        if kind in _ELECTRIC and unit in _VOLTS:
            types[name] = _ELECTRIC[kind]
    raw._cals = np.array([stored["cal"] for stored in raw.info["chs"]])
    raw.set_channel_types(types, on_unit_change="ignore", verbose="error")


def _place_head(info: Any, path: Path) -> None:
    """Set the head frame from the landmarks, which the file gives in the sensors' frame."""
    import mne

    frame, found = _json(path), {}
    for key in ("HeadCoilCoordinates", "AnatomicalLandmarkCoordinates"):
        given = frame[key] if isinstance(frame.get(key), dict) else {}
        named = {name.lower(): point for name, point in given.items()}
        found = {role: named[n] for role, names in _LANDMARKS.items() for n in names if n in named}
        if len(found) == len(_LANDMARKS):
            break
    else:
        warn(f"{path.name} lacks the {listing(sorted(_LANDMARKS.keys() - found))}: no head frame.")
        return
    points = in_metres(np.array(list(found.values()), float), path)
    try:
        check_landmarks(points, "file's")
    except InputError as error:
        raise FileError(f"{path}: {error}") from None
    to_head = mne.transforms.get_ras_to_neuromag_trans(*points)
    moved = dict(zip(found, mne.transforms.apply_trans(to_head, points), strict=True))
    with info._unlock():
        info["dig"] = mne.channels.make_dig_montage(**moved, coord_frame="head").dig
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", to_head)
