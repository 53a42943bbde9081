"""SSS, the EEG's reference and removed field patterns in the processing history of a FIF file."""

import base64
import json
import re
from contextlib import suppress
from typing import Any

import numpy as np

from workbench import __version__
from workbench.core.data import Array, Projection, Sensors, SssRecord
from workbench.core.data.operators import Reference, RemovedComponent
from workbench.core.feedback import warn

_PROGRAM = "MEG Workbench"
# FIF has no tag for such patterns. As projections, other programs would apply them to the samples.
_PATTERNS = f"{_PROGRAM} removed patterns: "
_REFERENCE = f"{_PROGRAM} EEG reference: "
_CALIBRATED, _CROSS_TALK = "fine calibration", "cross-talk correction"
_DEVICE, _HEAD = 1, 4
_FILTER_JOB, _MOVEMENT_JOBS, _TEMPORAL_JOB = 2, (5, 6), 10
# Earlier versions stored the components in the order of `SssRecord.kept`.
_MNE_WITH_FIF_ORDER = (1, 13)
_NO_DATE = (0, 2**31 - 1)


def sss_from_info(info: Any) -> SssRecord | None:
    """Return the file's SSS; of several passes, the one that kept the fewest components."""
    found = [record for entry in info["proc_history"] if (record := _sss_of(entry))]
    return min(found, key=lambda record: record.rank, default=None)


def _sss_of(entry: dict[str, Any]) -> SssRecord | None:
    blocks = entry.get("max_info", {})
    sss, temporal = blocks.get("sss_info", {}), blocks.get("max_st", {})
    if sss.get("in_order", 0) < 1:
        return None
    inner, outer = int(sss["in_order"]), int(sss.get("out_order", 0))
    places, program = _stored_places(inner, outer), str(entry.get("creator") or "unknown")
    if (mne := re.match(r"mne-python v(\d+)\.(\d+)", program)) and (
        tuple(map(int, mne.groups())) < _MNE_WITH_FIF_ORDER
    ):
        places = np.sort(places)
    stored = np.ravel(sss.get("components", ()))[: len(places)]
    kept = np.ones(len(places), bool)
    kept[places[: len(stored)]] = stored != 0
    record = SssRecord(
        frame="head" if sss.get("frame") == _HEAD else "device",
        origin=np.array(sss.get("origin", np.full(3, np.nan)), float),
        inner_order=inner,
        outer_order=outer,
        kept=kept,
        channels=int(sss.get("nchan", 0)),
        temporal=_number(temporal.get("buflen")),
        correlation=_number(temporal.get("subspcorr")),
        movement_compensated=sss.get("job") in _MOVEMENT_JOBS,
        calibrated=bool(blocks.get("sss_cal")) or _CALIBRATED in program,
        cross_talk=bool(blocks.get("sss_ctc")) or _CROSS_TALK in program,
        program=program.partition(", with ")[0],
    )
    return record if record.rank else None


def _number(stored: float | None) -> float | None:
    return None if stored is None else float(f"{stored:.7g}")


def _stored_places(inner: int, outer: int) -> Array:
    """Where each stored component is in `SssRecord.kept`. FIF has the orders 0, 1, -1, 2, -2..."""
    places = [
        start + degree * (degree + 1) - 1 + order
        for start, highest in [(0, inner), (inner * (inner + 2), outer)]
        for degree in range(1, highest + 1)
        for order in sorted(range(-degree, degree + 1), key=lambda m: (abs(m), -m))
    ]
    return np.array(places, int)


def removed_from_info(info: Any) -> tuple[Projection, ...]:
    try:
        return tuple(
            _decoded(**item)
            for entry in info["proc_history"]
            if _holds_patterns(entry)
            for item in json.loads(entry["creator"].removeprefix(_PATTERNS))
        )
    except (ValueError, TypeError):
        warn(
            "The file's record of the components removed from it is damaged, so source models "
            "cannot allow for them. Clean the original recording again."
        )
        return ()


def reference_from_info(info: Any) -> Reference | None:
    """Return the reference that was set here, unless another program has since set an average."""
    notes = [str(entry.get("creator")) for entry in info["proc_history"]]
    for note in notes if info["custom_ref_applied"] else ():
        if note.startswith(_REFERENCE):
            with suppress(ValueError, TypeError):
                return Reference(tuple(map(str, json.loads(note.removeprefix(_REFERENCE)))))
    return None


def is_our_note(entry: dict[str, Any]) -> bool:
    """Return whether the entry is one that `history_with` writes anew from the sensors."""
    return str(entry.get("creator")).startswith((_PATTERNS, _REFERENCE))


def _holds_patterns(entry: dict[str, Any]) -> bool:
    return str(entry.get("creator")).startswith(_PATTERNS)


def _decoded(name: str, channels: list[str], vectors: str, unmixing: str = "") -> Projection:
    values, filters = (
        np.frombuffer(base64.b64decode(text), "<f8").reshape(-1, len(channels)).astype(float)
        for text in (vectors, unmixing)
    )
    if not (np.isfinite(values).all() and np.isfinite(filters).all()):
        raise ValueError("A pattern is not a number.")
    title, names = str(name), tuple(map(str, channels))
    if filters.shape == values.shape:
        return RemovedComponent(title, names, values, applied=True, unmixing=filters)
    return Projection(title, names, values, applied=True)


def _encoded(patterns: Projection) -> dict[str, Any]:
    arrays = {"vectors": patterns.vectors}
    if isinstance(patterns, RemovedComponent):
        arrays["unmixing"] = patterns.unmixing
    texts = {k: base64.b64encode(v.astype("<f8").tobytes()).decode() for k, v in arrays.items()}
    return {"name": patterns.name, "channels": patterns.channels, **texts}


def history_with(sensors: Sensors, info: Any) -> list[dict[str, Any]]:
    """Return the history in `info`, newest first, with what has been done to `sensors` since."""
    history = [entry for entry in info["proc_history"] if not is_our_note(entry)]
    if sensors.sss and sss_from_info(info) is None:
        history.insert(0, _sss_entry(sensors.sss))
    if sensors.reference:
        history.append(_entry(_REFERENCE + json.dumps(sensors.reference.electrodes)))
    if sensors.removed:  # Last, since some programs look for SSS in the first entry alone.
        history.append(_entry(_PATTERNS + json.dumps(list(map(_encoded, sensors.removed)))))
    return history


def _sss_entry(sss: SssRecord) -> dict[str, Any]:
    components = np.asarray(sss.kept, np.int32)[_stored_places(sss.inner_order, sss.outer_order)]
    spatial = {
        "job": _MOVEMENT_JOBS[0] if sss.movement_compensated else _FILTER_JOB,
        "frame": _HEAD if sss.frame == "head" else _DEVICE,
        "origin": np.asarray(sss.origin, np.float32),
        "in_order": sss.inner_order,
        "out_order": sss.outer_order,
        "nchan": sss.channels,
        "components": components,
        "nfree": sss.rank,
    }
    temporal = {"job": _TEMPORAL_JOB, "subspcorr": sss.correlation, "buflen": sss.temporal}
    corrections = [_CALIBRATED] * bool(sss.calibrated) + [_CROSS_TALK] * bool(sss.cross_talk)
    program = ", with ".join([f"{_PROGRAM} {__version__}", *corrections])
    return _entry(program, sss_info=spatial, max_st=temporal if sss.temporal else {})


def _entry(creator: str, **blocks: dict[str, Any]) -> dict[str, Any]:
    """Without a date or a machine's number, so that equal processing gives equal headers."""
    empty: dict[str, Any] = {name: {} for name in ("sss_info", "max_st", "sss_ctc", "sss_cal")}
    return {
        "block_id": {"version": 65540, "machid": np.zeros(2, np.int32), "secs": 0, "usecs": 0},
        "date": _NO_DATE,
        "experimenter": "",
        "creator": creator,
        "max_info": empty | blocks,
    }
