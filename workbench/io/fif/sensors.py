"""mne's measurement info to `Sensors` and back."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from workbench.core.anatomy.electrodes import put_right, with_standard
from workbench.core.data import (
    Array,
    Coils,
    Compensation,
    Digitization,
    Points,
    Projection,
    Sensors,
    Surface,
    Transform,
)
from workbench.core.data.electrode_names import derivations
from workbench.core.data.kinds import ANALOG, KINDS, MEG
from workbench.core.data.layout import (
    ON_SCALP,
    is_on_scalp,
    placed,
    regions_by_axis,
    regions_by_position,
)
from workbench.core.data.operators import AVERAGE_REFERENCE
from workbench.core.errors import FileError, listing
from workbench.core.feedback import note, warn
from workbench.core.imaging.regions.order import selections_of
from workbench.io.eeg.channel_types import set_kind
from workbench.io.eeg.standard import standard_sites
from workbench.io.fif.coil_definitions import build_coils
from workbench.io.fif.head_coils import head_coils_from_info
from workbench.io.fif.on_scalp import settled
from workbench.io.fif.sss_history import (
    history_with,
    reference_from_info,
    removed_from_info,
    sss_from_info,
)
from workbench.io.fif.text import from_fif, to_fif
from workbench.io.files.mne_warnings import listening
from workbench.io.files.scratch import scratch_folder
from workbench.io.vendors.channel_aliases import aliases_of_4d

_SYSTEMS = {0: "Neuromag-122", 3: "Vectorview", 4: "4D", 5: "CTF", 6: "KIT", 8: ON_SCALP}
_LANDMARKS = {1: "lpa", 2: "nasion", 3: "rpa"}
_POINT_ROLES = {2: "coil", 3: "electrode", 4: "scalp"}
_HEAD_FRAME, _COIL_POINT, _ARTEMIS = 4, 2, 7501
_BIPOLAR = 5
_UNSUPPORTED = ("unknown", "seeg", "ecog", "dbs", "csd")
_OLD_MAGNETOMETERS, _NEW_MAGNETOMETER = (3022, 3023), 3024
# The large coils were calibrated with 2.1e-11; the small ones with 4.1e-11 or more.
_SMALL_COIL_CALIBRATION = 3e-11
_VECTORVIEW_REGIONS = [
    *(
        side + lobe
        for side in ("Left", "Right")
        for lobe in ("", "-temporal", "-parietal", "-occipital", "-frontal")
    ),
    "Vertex",
]


def sensors_from_info(info: Any, bads: Iterable[str] = ()) -> Sensors:
    """Return the sensors that mne's measurement info describes.

    `bads` add to the info's own. They may name channels that were not saved.
    """
    info = info.copy()
    _correct_magnetometers(info)
    kinds = _kinds(info)
    has_coil = np.isin(kinds, (*MEG, "ref_meg"))
    coils = build_coils(
        np.array([int(channel["coil_type"]) & 0xFFFF for channel in info["chs"]]),
        np.array([channel["loc"] for channel in info["chs"]], float) * has_coil[:, None],
    )
    meg_types = coils.types[np.isin(kinds, MEG)]
    system = _system(int(meg_types[0])) if len(meg_types) else "No MEG"
    with info._skip_checks():  # mne made them when it made the info.
        header = header_from_info(info)
    sensors = Sensors(
        names=tuple(info["ch_names"]),
        kinds=kinds,
        coils=coils,
        system=system,
        device_to_head=_head_position(info),
        digitization=_digitization(info),
        electrodes=_electrodes(info, kinds),
        projections=projections_from_mne(info["projs"]),
        sss=sss_from_info(info),
        removed=removed_from_info(info),
        reference=reference_from_info(info),
        band=(float(info["highpass"]), float(info["lowpass"])),
        mains=float(info["line_freq"]) if info["line_freq"] else None,
        header=header,
        aliases=aliases_of_4d(info) if system == "4D" else {},
    )
    _tell_of_unmodelled(sensors, info)
    bads = [*bads, *_uncalibrated(info, kinds)]
    sensors = replace(
        sensors.with_bads(
            name for name in (*info["bads"], *bads) if sensors.find(name) is not None
        ),
        needs_sss=bool(info.get("maxshield")) and sensors.sss_rank is None,
        compensation=_compensation(info, sensors, coils),
        head_coils=head_coils_from_info(info, sensors.digitization),
        helmet=_helmet(info) if len(placed(sensors)) and not is_on_scalp(sensors) else None,
    )
    if "eeg" in kinds:
        sensors = put_right(sensors, standard_sites())
    if is_on_scalp(sensors) and len(placed(sensors)):
        stored = info["dev_head_t"]
        sensors = settled(sensors, stored is not None and np.allclose(stored["trans"], np.eye(4)))
    of_currents = selections_of(sensors.names_of(sensors.of_kind("source", with_bads=True)))
    return replace(sensors, regions=of_currents | _regions(sensors) | regions_by_axis(sensors))


def _system(coil_type: int) -> str:
    return "Artemis123" if coil_type == _ARTEMIS else _SYSTEMS.get(coil_type // 1000, "MEG")


def _kinds(info: Any) -> tuple[str, ...]:
    """Our type for each channel. One that mne does not know becomes "misc" in `info` too."""
    import mne

    kinds, demoted = [], []
    for row, channel in enumerate(info["chs"]):
        try:
            kind = mne.channel_type(info, row)
        except (ValueError, KeyError):
            kind, channel["kind"] = "unknown", mne.io.constants.FIFF.FIFFV_MISC_CH
        if kind in _UNSUPPORTED:
            demoted.append(channel["ch_name"])
        kinds.append("source" if kind == "dipole" else kind if kind in KINDS else "misc")
    if demoted:
        warn(
            f"The type of {listing(demoted)} is not supported. Such channels are shown among the "
            "others, and are neither filtered nor modelled."
        )
    eeg = [row for row, kind in enumerate(kinds) if kind == "eeg"]
    for row, is_pair in zip(eeg, derivations([info["ch_names"][row] for row in eeg]), strict=True):
        if is_pair or info["chs"][row]["coil_type"] == _BIPOLAR:
            kinds[row], info["chs"][row]["coil_type"] = "bipolar", _BIPOLAR
    return tuple(kinds)


def _uncalibrated(info: Any, kinds: tuple[str, ...]) -> list[str]:
    """The channels whose samples cannot be turned into their unit."""
    channels = [each for each, kind in zip(info["chs"], kinds, strict=True) if kind in ANALOG]
    names = [each["ch_name"] for each in channels if not 0 < abs(each["cal"]) < np.inf]
    if names:
        warn(f"The calibration of {listing(names)} is zero or not a number: marked bad.")
    if scaled := [each["ch_name"] for each in channels if each["unit_mul"]]:
        warn(
            f"The file gives the unit of {listing(scaled)} a power of ten, which is not applied. "
            "Check their amplitudes."
        )
    return names


def _tell_of_unmodelled(sensors: Sensors, info: Any) -> None:
    lacking = np.setdiff1d(sensors.of_kind(*MEG), placed(sensors))
    # Data without any geometry are refused, with the reason, by whatever needs it.
    if len(lacking) and len(placed(sensors)):
        warn(
            f"The place or the coil of {listing(sensors.names_of(lacking))} is unknown, so no "
            "model can use them."
        )
    frames = {each["coord_frame"] for each in info["dig"] or () if each["kind"] != _COIL_POINT}
    if frames - {_HEAD_FRAME}:
        warn("Digitised points that are not in the head frame were left out.")


def vectorview_sensors(
    sfreq: float,
    others: dict[str, str],
    head: Transform,
    points: Digitization,
    electrodes: dict[str, Array] | None = None,
) -> Sensors:
    """Return the 102-triplet helmet, followed by `others` (name to type), for simulations.

    Any `electrodes` (name to place in the head frame) come last.
    """
    import mne

    electrodes = electrodes or {}
    others = others | dict.fromkeys(electrodes, "eeg")

    helmet = mne.channels.read_meg_canonical_info("neuromag", verbose="error")
    rest = mne.create_info(list(others), sfreq, list(others.values()))
    fields = dict(rest) | {
        "chs": helmet["chs"] + rest["chs"],
        "ch_names": helmet["ch_names"] + rest["ch_names"],
        "nchan": helmet["nchan"] + rest["nchan"],
        "dev_head_t": mne.transforms.Transform("meg", "head", head.matrix),
    }
    info, landmarks = mne.Info(**fields), {role: points.of(role)[0] for role in _LANDMARKS.values()}
    info.set_montage(
        mne.channels.make_dig_montage(hsp=points.of("scalp"), coord_frame="head", **landmarks),
        on_missing="ignore",
    )
    for name, place in electrodes.items():
        info["chs"][info["ch_names"].index(name)]["loc"][:] = np.r_[place, np.zeros(9)]
    return sensors_from_info(info)


def _correct_magnetometers(info: Any) -> None:
    mislabelled = [
        channel
        for channel in info["chs"]
        if channel["coil_type"] in _OLD_MAGNETOMETERS and channel["cal"] > _SMALL_COIL_CALIBRATION
    ]
    for channel in mislabelled:
        channel["coil_type"] = _NEW_MAGNETOMETER
    if mislabelled:
        note(
            f"Magnetometers labelled coil type 3022 or 3023 ({len(mislabelled)} here) are "
            "calibrated as 3024; they are treated as 3024."
        )


def _head_position(info: Any) -> Transform | None:
    stored = info["dev_head_t"]
    if stored is None or not np.isfinite(stored["trans"]).all():
        return None
    matrix = np.array(stored["trans"], float)
    return None if np.allclose(matrix, np.eye(4)) else Transform("device", "head", matrix)


def _digitization(info: Any) -> Digitization | None:
    points = [
        (point["r"], role)
        for point in info["dig"] or ()
        if point["coord_frame"] == _HEAD_FRAME and np.isfinite(point["r"]).all()
        if (role := _POINT_ROLES.get(point["kind"], _LANDMARKS.get(point["ident"])))
    ]
    if not points:
        return None
    xyz, roles = zip(*points, strict=True)
    return Digitization(np.array(xyz, float), "head", roles)


def _electrodes(info: Any, kinds: tuple[str, ...]) -> Points | None:
    xyz = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    xyz[(np.array(kinds) != "eeg") | ~xyz.any(axis=1)] = np.nan
    return Points(xyz, "head") if np.isfinite(xyz).any() else None


def projections_from_mne(stored: Any) -> tuple[Projection, ...]:
    return tuple(
        Projection(
            name=from_fif(str(item["desc"])),
            channels=tuple(item["data"]["col_names"]),
            vectors=np.atleast_2d(np.array(item["data"]["data"], float)),
            applied=bool(item["active"]),
            fif_kind=int(item["kind"]),
        )
        for item in stored
    )


def projections_to_mne(projections: tuple[Projection, ...]) -> list[Any]:
    """Return the enabled projections as mne's.

    Other programs would apply whatever the file holds.
    """
    import mne

    return [
        mne.Projection(
            data={
                "nrow": len(item.vectors),
                "ncol": len(item.channels),
                "row_names": None,
                "col_names": list(item.channels),
                "data": item.vectors,
            },
            desc=to_fif(item.name),
            kind=item.fif_kind,
            active=item.applied,
        )
        for item in projections
        if item.enabled
    ]


def _compensation(info: Any, sensors: Sensors, coils: Coils) -> Compensation | None:
    rows = sensors.of_kind(*MEG, with_bads=True)
    grades = {int(info["chs"][row]["coil_type"]) >> 16 for row in rows}
    if grades <= {0}:
        return None
    tables = [each["data"] for each in info["comps"] if {each["kind"]} == grades]
    if not tables or any(sensors.find(name) is None for name in tables[0]["col_names"]):
        warn(
            "The data were noise-compensated, but the reference sensors or their weights are not "
            "in the file. Fields are modelled without them, which biases deep sources."
        )
        return None
    table = tables[0]
    weights = np.zeros((len(sensors), table["ncol"]))
    for name, values in zip(table["row_names"], table["data"], strict=True):
        if (row := sensors.find(name)) is not None:
            weights[row] = values
    references = np.array([sensors.index(name) for name in table["col_names"]])
    return Compensation(grades.pop(), coils.pick(references), weights)


def _helmet(info: Any) -> Surface | None:
    import mne
    from scipy.spatial import QhullError

    in_device_frame = info.copy()
    in_device_frame["dev_head_t"] = None
    try:
        mesh = mne.get_meg_helmet_surf(in_device_frame, verbose="error")
    except (QhullError, ValueError):  # Too few sensors of an unknown system to span a surface.
        return None
    helmet = Surface(np.array(mesh["rr"], float), "device", np.array(mesh["tris"], np.int64))
    outward = helmet.xyz[helmet.triangles[:, 0]] - helmet.xyz.mean(axis=0)
    inverted = (helmet.area_vectors() * outward).sum() < 0
    return replace(helmet, triangles=helmet.triangles[:, ::-1].copy()) if inverted else helmet


def _regions(sensors: Sensors) -> dict[str, tuple[str, ...]]:
    import mne

    regions = {}
    if sensors.system == "Vectorview":
        for region in _VECTORVIEW_REGIONS:
            rows = map(sensors.find, mne.read_vectorview_selection(region, verbose="error"))
            regions[region] = sensors.names_of(sorted(row for row in rows if row is not None))
    return {name: names for name, names in regions.items() if names} or regions_by_position(sensors)


def header_from_info(info: Any) -> Array:
    """Return the bytes of the measurement info, as `Sensors.header` holds them."""
    import mne

    # mne takes long names that begin alike for duplicates, although it stores them whole.
    with scratch_folder() as scratch, listening():
        path = Path(scratch, "header-info.fif")
        mne.io.write_info(path, info, verbose="error")
        return np.fromfile(path, np.uint8)


def stored_info(sensors: Sensors) -> Any:
    """Return the measurement info as it was read."""
    import mne

    if sensors.header is None:
        raise FileError("These sensors come from no measurement file, so FIF cannot describe them.")
    with scratch_folder() as scratch:
        path = Path(scratch, "header-info.fif")
        sensors.header.tofile(path)
        return mne.io.read_info(path, verbose="error")


def info_from_sensors(sensors: Sensors, sfreq: float) -> Any:
    """Return the measurement info, with what processing has changed."""
    import mne

    info = stored_info(sensors)
    highpass, lowpass = sensors.band or (0.0, sfreq / 2)
    projections = sensors.projections
    if sensors.reference:  # Other programs would undo it with their average.
        projections = tuple(each for each in projections if each.fif_kind != AVERAGE_REFERENCE)
    changes = {
        "sfreq": float(sfreq),
        "bads": list(sensors.bads),
        "projs": projections_to_mne(projections),
        "custom_ref_applied": 1 if sensors.reference else info["custom_ref_applied"],
        "highpass": highpass,
        "lowpass": min(lowpass, sfreq / 2),
        "line_freq": sensors.mains,
        "maxshield": sensors.needs_sss,
        "proc_history": history_with(sensors, info),
    }
    if sensors.device_to_head is not None:
        changes["dev_head_t"] = mne.transforms.Transform(
            "meg", "head", sensors.device_to_head.matrix
        )
    return mne.Info(**(dict(info) | changes))


def with_header_of_sources(sources: Sensors, measured: Sensors) -> Sensors:
    """Return channels of currents, with the date and the person of the `measured` ones' header."""
    import mne

    if measured.header is None:
        return sources
    stored = stored_info(measured)
    types = ["dipole" if kind == "source" else kind for kind in sources.kinds]
    info = mne.create_info(list(sources.names), stored["sfreq"], types)
    kept = {key: stored[key] for key in ("meas_date", "subject_info")}
    return replace(sources, header=header_from_info(mne.Info(**(dict(info) | kept))))


def with_electrodes_in_header(sensors: Sensors) -> Sensors:
    """Return the sensors, whose header now has their measured electrodes and digitised points.

    Standard positions stay out of it, so that no program takes them for measured ones.
    """
    import mne

    if sensors.header is None:
        return sensors
    info = stored_info(sensors)
    for row in sensors.of_kind("eeg", with_bads=True):
        info["chs"][row]["loc"][:] = np.nan
        if sensors.electrodes and sensors.names[row] not in sensors.standard_electrodes:
            info["chs"][row]["loc"][:6] = [*sensors.electrodes.xyz[row], 0, 0, 0]
    head, points = sensors.digitization, []
    if head and len(sensors.standard_electrodes) < len(sensors.of_kind("eeg", with_bads=True)):
        numbered = [(1, ident, head.of(role)[:1]) for ident, role in _LANDMARKS.items()]
        numbered += [(kind, 1, head.of(role)) for kind, role in _POINT_ROLES.items()]
        points = [
            {"kind": kind, "ident": ident, "r": xyz, "coord_frame": _HEAD_FRAME}
            for kind, first, every in numbered
            for ident, xyz in enumerate(every, first)
        ]
    dig = [mne._fiff._digitization.DigPoint(each) for each in points] or info["dig"]
    return replace(sensors, header=header_from_info(mne.Info(**(dict(info) | {"dig": dig}))))


def retyped(sensors: Sensors, kinds: dict[int, str]) -> Sensors:
    """Return the sensors with other types for the channels in some rows, in the header too."""
    every = tuple(kinds.get(row, kind) for row, kind in enumerate(sensors.kinds))
    header, electrodes = sensors.header, sensors.electrodes
    if header is not None:
        info = stored_info(sensors)
        for row, kind in kinds.items():
            set_kind(info["chs"][row], kind)
        header = header_from_info(info)
    if electrodes:
        xyz = np.where(np.array(every)[:, None] == "eeg", electrodes.xyz, np.nan)
        electrodes = replace(electrodes, xyz=xyz)
    changed = replace(sensors, kinds=every, header=header, electrodes=electrodes)
    return with_standard(changed, standard_sites())
