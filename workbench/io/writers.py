"""Which writer suits a result and a file name."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from weakref import WeakSet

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
    SkullCalibration,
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
from workbench.core.errors import InputError, PluginError
from workbench.core.forward.heads.model import HeadModel
from workbench.core.on_demand import request
from workbench.core.record import type_name
from workbench.io.anatomy import structures
from workbench.io.anatomy.folder import USUAL_FILES, write_bem, write_folder
from workbench.io.deidentify.free_text import FREE_TEXT
from workbench.io.deidentify.gate import Gate
from workbench.io.deidentify.results import deidentified
from workbench.io.deidentify.stamps import remove_stamps
from workbench.io.fif import forward, results, source_spaces
from workbench.io.fif.kinds import FifKind, check_name, claimed_by
from workbench.io.files.access import check_writable, writing
from workbench.io.files.folders import check_folder, writing_folder
from workbench.io.files.guarding import files_behind, refuse_replacing
from workbench.io.recordings import write_recording
from workbench.io.results import (
    annotations,
    components,
    connectivity,
    coupling,
    dipole_models,
    dipoles,
    events,
    findings,
    group_tests,
    head_models,
    head_positions,
    navigator,
    regions,
    reports,
    skull,
    source_maps,
    spectra,
    spikes,
    time_frequency,
)
from workbench.io.results.averages import write_averages_table
from workbench.io.results.estimates import arrays, images, stc
from workbench.io.results.waveforms import write_waveform_arrays, write_waveforms
from workbench.io.stored_trials import write_trials
from workbench.io.tables.writing import write_table

Writer = Callable[[Any, Path], None]
FOLDER = ""
"""Among the endings of `WRITERS`, this stands for a folder."""


def _write_table(table: Table, path: Path) -> None:
    write_table(path, table.titles, table.rows)


def _write_measurement(recording: Recording, path: Path) -> None:
    is_for_trials = claimed_by(path.name) is FifKind.TRIALS
    (write_trials if is_for_trials else write_recording)(recording, path)


def _write_coregistration(result: Coregistration, path: Path) -> None:
    results.write_transform(result.head_to_mri, path)


_SOURCE_WRITERS: dict[str, Writer] = {
    ".stc": stc.write_stc,
    ".npz": arrays.write_npz,
    ".gii": images.write_gifti,
    ".nii": images.write_nifti,
    ".nii.gz": images.write_nifti,
    ".csv": source_maps.write_csv,
}
WRITERS: dict[type, dict[str, Writer]] = {
    Recording: {".fif": _write_measurement, ".fif.gz": _write_measurement},
    Averages: {
        ".fif": results.write_averages,
        ".fif.gz": results.write_averages,
        ".csv": write_averages_table,
        ".tsv": write_averages_table,
    },
    Anatomy: {FOLDER: write_folder, ".fif": write_bem},
    Covariance: {".fif": results.write_covariance},
    Projections: {".fif": results.write_projections},
    Transform: {".fif": results.write_transform},
    Coregistration: {".fif": _write_coregistration},
    Dipoles: {".dip": dipoles.write_dip, ".bdip": dipoles.write_bdip, ".csv": dipoles.write_csv},
    DipoleModel: dipole_models.WRITERS,
    Findings: findings.WRITERS,
    Annotations: {
        ".tsv": annotations.write_annotations_table,
        ".csv": annotations.write_annotations_table,
        ".fif": annotations.write_fif,
    },
    SkullCalibration: {".skull": skull.write_skull},
    HeadModel: {".head": head_models.write_head_model},
    HeadPositions: head_positions.WRITERS,
    SourceSpace: {
        ".fif": source_spaces.write_source_space,
        ".fif.gz": source_spaces.write_source_space,
    },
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
    **group_tests.WRITERS,
    **connectivity.WRITERS,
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
DECLARED: WeakSet[Writer] = WeakSet(
    writer for kind, table in WRITERS.items() if kind in FREE_TEXT for writer in table.values()
)
"""The writers that write nothing but their result, whose free text is declared in `FREE_TEXT`."""
_NAMES: dict[str, Callable[[Path], list[Path]]] = {
    ".stc": stc.stc_names,
    ".gii": images.gifti_names,
    ".label": regions.label_names,
    ".annot": regions.annot_names,
}
"""The formats whose files say in their names which hemisphere they hold."""
_FOLDER_FILES = {Anatomy: USUAL_FILES, NavigatorImages: (navigator.FIRST_FILE,)}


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
        raise InputError(f"There is no file format for {type_name(kind)}.")
    endings, folder = ", ".join(filter(None, writers)), "be a folder's or " * (FOLDER in writers)
    raise InputError(f"The name {path.name!r} must {folder}end in one of: {endings}.")


def _names_folder(path: Path) -> bool:
    """A folder's name may hold a dot, as in sub.01, but not an ending such as .nii."""
    return path.is_dir() or not (path.suffix[1:].isalpha() and len(path.suffix) <= 5)


def outputs(kind: type, path: Path) -> list[Path]:
    """Return the files that writing a `kind` of result to `path` may replace, and a folder."""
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


def check_declared(kind: type, path: Path) -> None:
    """Refuse to de-identify through a writer that has not said which text it writes."""
    if writer_for(kind, path) not in DECLARED or kind not in FREE_TEXT:
        raise InputError(
            f"{path.name} cannot be de-identified: its writer has not declared its text fields. "
            "Choose another format, or ask the plugin's author to give api.writer its `text`."
        )


def write(
    result: object,
    path: Path,
    overwrite: bool = False,
    inputs: Iterable[Path] = (),
    gate: Gate | None = None,
) -> None:
    """Write `result` in the format that the name's ending asks for, whole or not at all.

    It replaces none of the files that it was read from, nor of the further `inputs`. With a
    `gate`, it is de-identified.
    """
    writer = writer_for(type(result), path)
    placing = writing_folder if writer is WRITERS[type(result)].get(FOLDER) else writing
    if isinstance(result, NavigatorImages) and placing is writing_folder:
        navigator.check_unmixed(result, path)
    kept, is_recording = {*inputs, *files_behind(result)}, isinstance(result, Recording)
    if overwrite:
        refuse_replacing(outputs(type(result), path), kept, is_recording)
    check_name(type(result), path, WRITERS[type(result)])
    if gate:
        check_declared(type(result), path)
        result = deidentified(result, gate)
    with placing(path, overwrite) as scratch:
        writer(result, scratch)
        here, there = (
            (scratch, path) if placing is writing_folder else (scratch.parent, path.parent)
        )
        written = [each for each in here.rglob("*") if each.is_file()]
        if overwrite:  # Only now is it known into which parts or files it went.
            refuse_replacing((there / e.relative_to(here) for e in written), kept, is_recording)
        for each in written if gate else ():
            remove_stamps(each)
    if gate:
        gate.tell()
