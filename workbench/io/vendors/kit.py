"""KIT (Yokogawa, Ricoh) files: continuous runs, trials and averages, and their head position."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.cleaning.head_tracking.agreement import agreement
from workbench.core.data import Annotation, Array, Recording
from workbench.core.data.recording import SEAM, ArraySource
from workbench.core.data.stored_trials import StoredTrials
from workbench.core.errors import FileError
from workbench.core.feedback import warn
from workbench.io.fif.sensors import sensors_from_info
from workbench.io.files.access import cut_short, reading
from workbench.io.vendors.digitised_points import in_metres, labelled_points
from workbench.io.vendors.kinds import is_kit

_ENTRY = np.dtype([("offset", "<u4"), ("size", "<u4"), ("room", "<u4"), ("count", "<u4")])
_MARKER = np.dtype([("flags", "<i4", 3), ("found", "<i4"), ("mri", "<f8", 3), ("meg", "<f8", 3)])
_ACQUISITION, _SAMPLES, _MEANS, _MARKERS = 8, 9, 10, 12
_BEFORE_MARKER_COUNT = 4 + 2 * 16 * 8
_CONTINUOUS, _AVERAGED = 1, 2
_TRIGGER_LINES, _TRIGGER_VOLTS, _NO_TRIGGER = 8, 1.0, 256
_LARGEST_FIELD = 1e-6
_MOVED = 0.005


def _directory(path: Path) -> Array:
    return np.fromfile(path, _ENTRY, np.fromfile(path, _ENTRY, 1)["count"][0])


def _check_whole(path: Path, n_values: int) -> None:
    """mne would read zeros beyond the end of the file."""
    entries = _directory(path)
    ends = (offset + size * count for offset, size, _, count in entries.tolist() if count)
    if max(ends) > path.stat().st_size or not 0 < n_values <= entries["count"][_SAMPLES]:
        raise cut_short(path)


def _section(path: Path, number: int, dtype: Any, count: int, skip: int = 0) -> Array:
    start = int(_directory(path)["offset"][number]) + skip
    if not 0 <= int(count) * np.dtype(dtype).itemsize <= path.stat().st_size - start:
        raise cut_short(path)
    return np.fromfile(path, dtype, count, offset=start)


def is_continuous(path: Path) -> bool:
    with reading(path, "KIT data"):
        return bool(_section(path, _ACQUISITION, "<i4", 1)[0] == _CONTINUOUS)


def open_kit(path: Path) -> Any:
    """Return mne's recording, whose head position is yet to be set by `place_head`."""
    import mne

    raw = mne.io.read_raw_kit(path, verbose="error")
    _check_whole(path, int(raw.n_times) * raw._raw_extras[0]["nchan"])
    return raw


def _markers(path: Path) -> Array:
    """The coils (n, 3) in KIT's device frame; NaN for those that were not found."""
    with reading(path, "KIT marker coils"):
        if not is_kit(path):
            points = labelled_points(path)[1]
        else:
            [count] = _section(path, _MARKERS, "<i4", 1, _BEFORE_MARKER_COUNT)
            rows = _section(path, _MARKERS, _MARKER, count, _BEFORE_MARKER_COUNT + 4)
            return np.where(rows["found"][:, None] != 0, rows["meg"], np.nan)
        points[~points.any(axis=1)] = np.nan
        return in_metres(points, path)


def _mean_markers(companions: dict[str, Path]) -> Array:
    before = _markers(companions["markers"])
    if "markers_after" not in companions:
        return before
    after = _markers(companions["markers_after"])
    if after.shape != before.shape:
        raise FileError("The two marker files hold different numbers of coils. Give one only.")
    shifts = np.linalg.norm(after - before, axis=1)
    if not np.isfinite(shifts).any():
        return before if np.isfinite(before).any() else after
    if np.nanmax(shifts) > _MOVED:
        warn(
            f"The marker coils moved by up to {np.nanmax(shifts) * 1e3:.0f} mm between the "
            "measurements before and after the run. The head is taken to lie midway."
        )
    # A coil that is in one file only is not midway, as the others are.
    whole = max(before, after, key=lambda each: np.isfinite(each).sum())
    return (before + after) / 2 if np.isfinite(shifts).sum() >= 3 else whole


def _points(path: Path, centre: Array | None = None) -> Array:
    """The landmarks and coils (n, 3) in m, or the head shape about the `centre` of the head."""
    if path.suffix == ".mat":
        import mne

        with reading(path, "digitised points"):
            return np.array([each["r"] for each in mne.channels.read_custom_montage(path).dig])
    labels, points = labelled_points(path)
    if centre is None:
        return in_metres(points, path)
    points = points[np.array(labels, str) != "%f"]  # An Isotrak head shape repeats the landmarks.
    return in_metres(points, path, centre) if len(points) else points


def place_head(info: Any, stored: dict[str, Any], companions: dict[str, Path]) -> tuple[float, ...]:
    """Give `info` the digitisation and head position of the `companions`, or else those `stored`
    in the file. Returns by how much (m) each coil that was used misses its digitised place."""
    from mne.io.kit.coreg import _set_dig_kit
    from mne.transforms import als_ras_trans, apply_trans, get_ras_to_neuromag_trans

    if companions:
        markers, points = _mean_markers(companions), _points(companions["head_points"])
        scalp = _points(companions["head_shape"], points[1:3].mean(axis=0))
    elif "mrk" in stored:
        markers, points, scalp = stored["mrk"], stored["elp"], stored["hsp"]
    else:
        return ()
    if not 6 <= len(points) <= 8:
        raise FileError(
            f"{companions['head_points']} holds {len(points)} points. It needs the nasion, the "
            "left and the right ear, and then three to five marker coils."
        )
    coils = apply_trans(get_ras_to_neuromag_trans(*points[:3]), points[3:])
    fit = agreement(apply_trans(als_ras_trans, markers), coils)
    used = (
        np.r_[points[:3], points[3:][fit.digitised]] if fit else points[np.isfinite(points[:, 0])]
    )
    # Without a fit, the coils stand in for the markers, and only the digitisation is kept.
    found = markers[fit.found] if fit else used[3:]
    digitised, pose, results = _set_dig_kit(found, used, scalp, stored["eeg_dig"])
    with info._unlock():
        info.update(
            dig=digitised, dev_head_t=pose if fit else None, hpi_results=results if fit else []
        )
    return tuple(fit.distances.tolist()) if fit else ()


def read_trials(path: Path, companions: dict[str, Path]) -> Recording:
    """Read a file of trials, end to end, or one that holds their average."""
    from mne.io.kit.kit import get_kit_info

    with reading(path, "KIT data"):
        info, stored = get_kit_info(path, False, False, verbose="error")
        length, is_average = int(stored["frame_length"]), stored["acq_type"] == _AVERAGED
        samples = _samples(path, stored, np.isin(info.get_channel_types(), ("mag", "grad")))
        misfits = place_head(info, stored, companions)
        sensors = replace(sensors_from_info(info), coil_misfits=misfits)
    sfreq, before = float(info["sfreq"]), int(stored["pretrigger_length"])
    if is_average:
        count = max(int(stored["average_count"]), 1)
        trials = StoredTrials(-before, length, np.ones(1, int), {"1": "Average"}, count)
    else:
        lines = samples[sensors.of_kind("misc", with_bads=True)[:_TRIGGER_LINES]]
        codes = _codes(lines.reshape(len(lines), samples.shape[1] // length, length), before)
        names = {str(_NO_TRIGGER): "No trigger"} if _NO_TRIGGER in codes else {}
        trials = StoredTrials(-before, length, codes, names)
    seams = (Annotation(at / sfreq, 0.0, SEAM) for at in range(length, samples.shape[1], length))
    source = ArraySource(samples)
    return Recording(sensors, sfreq, samples.shape[1], source, (), tuple(seams), trials=trials)


def _samples(path: Path, stored: dict[str, Any], is_meg: Array) -> Array:
    """All samples (channels, samples) in SI units."""
    counts, channels = _directory(path)["count"], int(stored["nchan"])
    wanted = int(stored["n_samples"]) * channels
    if stored["acq_type"] != _AVERAGED or not counts[_MEANS]:
        _check_whole(path, wanted)
        values = _section(path, _SAMPLES, stored["dtype"], wanted).reshape(-1, channels).T
        return np.ascontiguousarray(values * stored["conv_factor"])
    if counts[_MEANS] != wanted:
        raise FileError(
            f"{path} holds no average of the length that it states. If it is a measurement of the "
            "marker coils, open the run, and give this file as its markers."
        )
    values = _section(path, _MEANS, "<f8", wanted).reshape(-1, channels).T
    warn(
        "The scale of KIT's averaged files has not been checked against the vendor's program. "
        "Compare one amplitude before you rely on the strength of a source."
    )
    is_in_tesla = np.abs(values[is_meg]).max(initial=0) < _LARGEST_FIELD
    return np.ascontiguousarray(values if is_in_tesla else values * stored["conv_factor"])


def _codes(lines: Array, before: int) -> Array:
    """Each trial's code, from the trigger `lines` (lines, trials, samples) at its time 0.

    A line counts if it is not at rest there. Without any trigger, all trials have code 1.
    """
    high = lines > _TRIGGER_VOLTS
    active = high != (high.mean(axis=(1, 2), keepdims=True) > 0.5)
    at = int(np.clip(before, 0, lines.shape[2] - 1))
    codes = 2 ** np.arange(len(lines)) @ active[:, :, at : at + 2].any(axis=2)
    return np.where(codes, codes, _NO_TRIGGER) if codes.any() else np.ones_like(codes)
