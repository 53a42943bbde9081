"""Which reader suits a file, and which writer a result and a file name."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from workbench.core.data import (
    Anatomy,
    Annotations,
    Averages,
    Components,
    Coregistration,
    Covariance,
    DipoleModel,
    Dipoles,
    Events,
    Findings,
    Forward,
    HeadPositions,
    PhaseLocking,
    Projections,
    Recording,
    Regions,
    SourceEstimate,
    SourceMap,
    SourceSpace,
    Spikes,
    Structure,
    Table,
    TimeFrequency,
    Transform,
    Waveforms,
)
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.core.errors import FileError, InputError, PluginError
from workbench.core.forward.head_model import HeadModel
from workbench.core.on_demand import request
from workbench.io import (
    annotations,
    components,
    coupling,
    dipole_models,
    dipoles,
    estimates,
    estimates_arrays,
    estimates_images,
    events,
    fif,
    fif_outline,
    findings,
    forward,
    freesurfer,
    head_models,
    head_positions,
    navigator,
    regions,
    reports,
    source_maps,
    sources,
    spectra,
    spikes,
    structures,
    time_frequency,
    volumes,
)
from workbench.io.anatomy_folder import USUAL_FILES, read_folder, write_bem, write_folder
from workbench.io.dicom import read_dicom
from workbench.io.dicom_sources import is_archive
from workbench.io.files import MNE_LOCK, check_writable, dicom_files, is_dicom, reading, writing
from workbench.io.folders import check_folder, writing_folder
from workbench.io.recordings import read_recording, write_recording
from workbench.io.tables import write_table
from workbench.io.waveforms import write_waveform_arrays, write_waveforms

Writer = Callable[[Any, Path], None]
FOLDER = ""
"""Among the endings of `WRITERS`, this stands for a folder."""


def _write_table(table: Table, path: Path) -> None:
    write_table(path, table.titles, table.rows)


def _write_coregistration(result: Coregistration, path: Path) -> None:
    fif.write_transform(result.head_to_mri, path)


def _read_csv(path: Path) -> SourceMap | Regions | Dipoles:
    if regions.is_region_table(path):
        return regions.read_csv(path)
    return source_maps.read_csv(path) if source_maps.is_map_table(path) else dipoles.read_csv(path)


_SOURCE_WRITERS: dict[str, Writer] = {
    ".stc": estimates.write_stc,
    ".npz": estimates_arrays.write_npz,
    ".gii": estimates_images.write_gifti,
    ".nii": estimates_images.write_nifti,
    ".nii.gz": estimates_images.write_nifti,
    ".csv": source_maps.write_csv,
}
WRITERS: dict[type, dict[str, Writer]] = {
    Recording: {".fif": write_recording, ".fif.gz": write_recording},
    Averages: {".fif": fif.write_averages, ".fif.gz": fif.write_averages},
    Anatomy: {FOLDER: write_folder, ".fif": write_bem},
    Covariance: {".fif": fif.write_covariance},
    Projections: {".fif": fif.write_projections},
    Transform: {".fif": fif.write_transform},
    Coregistration: {".fif": _write_coregistration},
    Dipoles: {".dip": dipoles.write_dip, ".bdip": dipoles.write_bdip, ".csv": dipoles.write_csv},
    DipoleModel: dipole_models.WRITERS,
    Findings: findings.WRITERS,
    Annotations: {
        ".tsv": annotations.write_annotations_table,
        ".csv": annotations.write_annotations_table,
        ".fif": annotations.write_fif,
    },
    HeadModel: {".head": head_models.write_head_model},
    HeadPositions: head_positions.WRITERS,
    SourceSpace: {".fif": sources.write_source_space, ".fif.gz": sources.write_source_space},
    Forward: {".fif": forward.write_forward, ".fif.gz": forward.write_forward},
    SourceMap: {".csv": source_maps.write_csv, **_SOURCE_WRITERS},
    SourceEstimate: _SOURCE_WRITERS,
    Regions: {
        ".csv": regions.write_csv,
        ".label": regions.write_label,
        ".annot": regions.write_annot,
    },
    Spikes: {**spikes.WRITERS},
    Structure: {**structures.WRITERS},
    NavigatorImages: navigator.WRITERS,
    Components: components.WRITERS,
    PhaseLocking: coupling.WRITERS,
    Waveforms: {".csv": write_waveforms, ".tsv": write_waveforms, ".npz": write_waveform_arrays},
    TimeFrequency: {**time_frequency.WRITERS},
    **spectra.WRITERS,
    ReportNotes: {".txt": reports.write_text},
    PinnedView: {".png": reports.write_png},
    Table: {".csv": _write_table, ".tsv": _write_table},
    Events: {
        ".tsv": events.write_events_table,
        ".csv": events.write_events_table,
        ".eve": events.write_eve,
        ".fif": events.write_fif,
    },
}
READERS: dict[str, Callable[[Path], Any]] = {
    ".dip": dipoles.read_dip,
    ".bdip": dipoles.read_bdip,
    ".head": head_models.read_head_model,
    ".ica": components.read_ica,
    ".pos": head_positions.read_pos,
    ".csv": _read_csv,
    ".npz": time_frequency.read_npz,
    ".stc": estimates.read_stc,
    ".label": regions.read_label,
    ".annot": regions.read_annot,
}
PLUGIN_READERS: dict[str, Callable[[Path], Any]] = {}
_RECORDING_ENDINGS = (".fif", ".fif.gz", ".ds", ".meg4", ".res4", ".sqd", ".con")
OWN_ENDINGS = {
    *READERS,
    *_RECORDING_ENDINGS,
    *volumes.ENDINGS,
    ".gz",
    ".zip",
    ".dcm",
    ".eve",
    ".tsv",
}
"""No plugin may take these over."""
_FIF_READERS: dict[int, Callable[[Path], Any]] = {
    fif_outline.EVOKED_BLOCK: fif.read_averages,
    forward.FORWARD_BLOCK: forward.read_forward,
    fif_outline.BEM_BLOCK: freesurfer.read_bem,
    fif_outline.COVARIANCE_BLOCK: fif.read_covariance,
    fif_outline.PROJECTION_BLOCK: fif.read_projections,
    sources.SOURCE_SPACE_BLOCK: sources.read_source_space,
}
_NAMES: dict[str, Callable[[Path], list[Path]]] = {
    ".stc": estimates.stc_names,
    ".gii": estimates_images.gifti_names,
    ".label": regions.label_names,
    ".annot": regions.annot_names,
}
"""The formats whose files say in their names which hemisphere they hold."""
_FOLDER_FILES = {Anatomy: USUAL_FILES, NavigatorImages: (navigator.FIRST_FILE,)}
_NEEDS_RECORDING = "{} is an event list. Import it into its recording, with import-events."


def plugin_reader(path: Path) -> Callable[[Path], Any] | None:
    """The reader that a plugin has for this name; of several, that of the longest ending."""
    name = path.name.lower()
    if name.endswith(_RECORDING_ENDINGS):
        return None
    request("reader", name)
    endings = [ending for ending in PLUGIN_READERS if name.endswith(ending)]
    return PLUGIN_READERS[max(endings, key=len)] if endings else None


def read(path: Path, companions: dict[str, Path] | None = None, series: str | None = None) -> Any:
    """Whatever the file holds. FIF files are told apart by content, others by name."""
    if reader := plugin_reader(path):
        with reading(path, f"a {path.suffix} file"):
            return reader(path)
    with MNE_LOCK, reading(path, _expected(path)):
        ending = path.suffix.lower()
        if ending in (".meg4", ".res4"):
            return read_recording(path.parent, "ctf")
        if path.is_dir():
            return _read_folder(path, series)
        if fif_outline.is_fif(path):
            return _read_fif(path)
        if path.name.lower().endswith(volumes.ENDINGS):
            return volumes.read_mri(path)
        if freesurfer.is_surface(path):
            return freesurfer.read_surface_file(path)
        if ending in (".sqd", ".con"):
            return read_recording(path, "kit", companions)
        if is_archive(path) or is_dicom(path):
            return read_dicom(path, series)
        if ending in (".hdr", ".img"):
            raise FileError(
                f"{path} is half of an Analyze or NIfTI pair, whose left and right may be "
                "unknown. Convert it to .nii."
            )
        if ending in (".tsv", ".csv") and spikes.is_spike_table(path):
            return spikes.read_spikes(path)
        if ending in READERS:
            return READERS[ending](path)
        if ending in (".eve", ".tsv"):
            raise FileError(_NEEDS_RECORDING.format(path))
        if ending not in (".fif", ".gz") and (path.parent / "config").is_file():
            return read_recording(path, "4d", companions)
    if ending in (".fif", ".gz"):
        raise FileError(f"{path} is not a FIF file, despite its name.")
    raise FileError(
        f"{path} is not a kind of file that can be read. Give FIF, a CTF .ds folder, 4D data with "
        "its config file, KIT (.sqd, .con), dipoles (.dip, .bdip, .csv), an MRI (NIfTI, MGZ, "
        "DICOM), a source estimate (.stc), or a FreeSurfer subject, surface or label."
    )


def _expected(path: Path) -> str:
    if path.name.lower().endswith(volumes.ENDINGS):
        return "an MRI volume"
    if path.suffix.lower() in (".label", ".annot"):
        return "FreeSurfer labels"
    return "an archive of DICOM files" if is_archive(path) else "MEG or MRI data"


def _read_folder(path: Path, series: str | None) -> Any:
    if any(path.glob("*.res4")):
        return read_recording(path, "ctf")
    if freesurfer.is_subject(path):
        return read_folder(path)
    runs = sorted(path.glob("[ce],rf*"))
    if len(runs) == 1 and (path / "config").is_file():
        return read_recording(runs[0], "4d")
    if any(dicom_files(path)):
        return read_dicom(path, series)
    raise FileError(
        f"{path} is a folder, but not a CTF data set, a single 4D run, a FreeSurfer subject or a "
        "DICOM series."
    )


def _read_fif(path: Path) -> Any:
    content = fif_outline.outline(path)
    if content.blocks & fif_outline.RAW_BLOCKS:
        return read_recording(path, "fif")
    for block, reader in _FIF_READERS.items():
        if block in content.blocks:
            return reader(path)
    if fif_outline.EVENTS_BLOCK in content.blocks:
        raise FileError(_NEEDS_RECORDING.format(path))
    nothing_else = content.blocks <= fif_outline.TRANSFORM_FILE_BLOCKS
    if fif_outline.TRANSFORM_TAG in content.tags and nothing_else:
        return fif.read_transform(path)
    raise FileError(
        f"{path} is a FIF file, but holds no recording, average, covariance, "
        "projection or transform."
    )


def read_events(path: Path, recording: Recording) -> Events:
    """An event list, placed on the samples of `recording`."""
    with MNE_LOCK, reading(path, "an event list"):
        if fif_outline.is_fif(path):
            if fif_outline.EVENTS_BLOCK not in fif_outline.outline(path).blocks:
                raise FileError(f"{path} is a FIF file, but holds no event list.")
            return events.read_fif(path, recording)
        if path.suffix.lower() in (".tsv", ".csv"):
            return events.read_events_table(path, recording)
        return events.read_eve(path, recording)


def writer_for(kind: type, path: Path) -> Writer:
    name = path.name.lower()
    try:
        request("writer", f"{kind.__name__}/{name}")
    except PluginError:
        if not any(ending and name.endswith(ending) for ending in WRITERS.get(kind, ())):
            raise
    writers = WRITERS.get(kind, {})
    if FOLDER in writers and _names_folder(path):
        return writers[FOLDER]
    if suited := [ending for ending in writers if ending and name.endswith(ending)]:
        return writers[max(suited, key=len)]
    if not writers:
        raise InputError(f"There is no file format for {kind.__name__.lower()}.")
    endings, folder = ", ".join(filter(None, writers)), "be a folder's or " * (FOLDER in writers)
    raise InputError(f"The name {path.name!r} must {folder}end in one of: {endings}.")


def _names_folder(path: Path) -> bool:
    """A folder's name may hold a dot, as in sub.01, but not an ending such as .nii."""
    return path.is_dir() or not (path.suffix[1:].isalpha() and len(path.suffix) <= 5)


def outputs(kind: type, path: Path) -> list[Path]:
    """The files that writing a result of `kind` to `path` may replace, and a folder itself."""
    if FOLDER in WRITERS.get(kind, {}) and _names_folder(path):
        return [path, *(path / name for name in _FOLDER_FILES.get(kind, ()))]
    names = _NAMES.get(path.suffix.lower())
    return names(path) if names else [path]


def check_output(kind: type, path: Path, overwrite: bool) -> None:
    """Refuse, before any work, a `path` to which a result of `kind` could not be written."""
    if FOLDER in WRITERS.get(kind, {}) and _names_folder(path):
        check_folder(path, _FOLDER_FILES.get(kind, ()), overwrite)
    else:
        for each in outputs(kind, path):
            check_writable(each, overwrite)


def write(result: object, path: Path, overwrite: bool = False) -> None:
    """Write `result` in the format that the name's ending asks for, whole or not at all."""
    writer = writer_for(type(result), path)
    placing = writing_folder if writer is WRITERS[type(result)].get(FOLDER) else writing
    if isinstance(result, NavigatorImages) and placing is writing_folder:
        navigator.check_unmixed(result, path)
    with placing(path, overwrite) as scratch:
        writer(result, scratch)
