"""Which reader suits a file."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from workbench.core.data import (
    Dipoles,
    Events,
    Recording,
    Regions,
    SourceMap,
)
from workbench.core.errors import FileError
from workbench.core.on_demand import request
from workbench.io import stored_trials
from workbench.io.anatomy import freesurfer, volumes
from workbench.io.anatomy.folder import read_folder
from workbench.io.dicom.series import read_dicom
from workbench.io.dicom.sources import is_archive
from workbench.io.eeg import positions
from workbench.io.eeg.brainvision import header_of
from workbench.io.eeg.edf import edf_kind
from workbench.io.fif import dipole_waveforms, forward, outline, results, source_spaces
from workbench.io.fif.kinds import FifKind
from workbench.io.files.access import MNE_LOCK, dicom_files, is_dicom, is_zipped, reading
from workbench.io.files.archives import check_expansion
from workbench.io.files.study_folders import DATABASE
from workbench.io.recordings import read_recording
from workbench.io.results import (
    components,
    connectivity,
    dipoles,
    events,
    head_models,
    head_positions,
    regions,
    source_maps,
    spikes,
    time_frequency,
    waveforms,
)
from workbench.io.results.estimates import stc
from workbench.io.results.estimates.volumes import read_estimate
from workbench.io.results.skull import read_skull
from workbench.io.vendors.kinds import (
    artemis_samples,
    fil_samples,
    is_4d,
    is_kit,
    runs_of_4d,
    runs_of_artemis,
    runs_of_fil,
)


def _read_csv(path: Path) -> SourceMap | Regions | Dipoles:
    if regions.is_region_table(path):
        return regions.read_csv(path)
    return source_maps.read_csv(path) if source_maps.is_map_table(path) else dipoles.read_csv(path)


def _read_npz(path: Path) -> Any:
    if waveforms.holds_waveforms(path):
        return waveforms.read_waveform_arrays(path)
    return (connectivity if connectivity.holds_rest(path) else time_frequency).read_npz(path)


READERS: dict[str, Callable[[Path], Any]] = {
    ".dip": dipoles.read_dip,
    ".bdip": dipoles.read_bdip,
    ".skull": read_skull,
    ".head": head_models.read_head_model,
    ".ica": components.read_ica,
    ".pos": head_positions.read_pos,
    ".csv": _read_csv,
    ".npz": _read_npz,
    ".stc": stc.read_stc,
    ".label": regions.read_label,
    ".annot": regions.read_annot,
}
PLUGIN_READERS: dict[str, Callable[[Path], Any]] = {}
_RECORDING_ENDINGS = (
    ".fif",
    ".fif.gz",
    ".ds",
    ".meg4",
    ".res4",
    ".sqd",
    ".con",
    ".edf",
    ".bdf",
    ".vhdr",
)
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
_FIF_READERS: dict[FifKind, Callable[[Path], Any]] = {
    FifKind.RECORDING: lambda path: read_recording(path, "fif"),
    FifKind.TRIALS: stored_trials.read_fif,
    FifKind.AVERAGES: results.read_averages,
    FifKind.DIPOLES: dipole_waveforms.read_fif,
    FifKind.FORWARD: forward.read_forward,
    FifKind.SOURCES: source_spaces.read_source_space,
    FifKind.BEM: freesurfer.read_bem,
    FifKind.COVARIANCE: results.read_covariance,
    FifKind.PROJECTIONS: results.read_projections,
    FifKind.TRANSFORM: results.read_transform,
    FifKind.LANDMARKS: freesurfer.read_landmarks,
}
_INSTEAD = {
    FifKind.ICA: "Open its recording and run ica, or open the recording that mne cleaned.",
    FifKind.INVERSE: "Open the forward model, the covariance and the averages behind it.",
    FifKind.MORPH: "Open the two FreeSurfer subjects.",
    FifKind.MRI: "Open the MRI as DICOM, NIfTI or MGZ, and its coregistration as a -trans.fif.",
    FifKind.CROSS_TALK: "Give it to sss, as --cross-talk.",
    FifKind.CALIBRATION: "Give sss the device's sss_cal.dat, as --calibration.",
    FifKind.ANNOTATIONS: "Import them into their recording, with annotate --file.",
}
_NEEDS_RECORDING = "{} is an event list. Import it into its recording, with import-events."


def plugin_reader(path: Path) -> Callable[[Path], Any] | None:
    """Return the reader that a plugin has for this name; of several, that of the longest ending."""
    name = path.name.lower()
    if name.endswith(_RECORDING_ENDINGS):
        return None
    request("reader", name)
    endings = [ending for ending in PLUGIN_READERS if name.endswith(ending)]
    return PLUGIN_READERS[max(endings, key=len)] if endings else None


def read(path: Path, companions: dict[str, Path] | None = None, series: str | None = None) -> Any:
    """Read and return whatever the file holds.

    FIF and head positions are told by their content, others by name.
    """
    if reader := plugin_reader(path):
        with reading(path, f"a {path.suffix} file"):
            check_expansion(path)
            return reader(path)
    with MNE_LOCK, reading(path, _expected(path)):
        ending = path.suffix.lower()
        if ending in (".meg4", ".res4"):
            return read_recording(path.parent, "ctf")
        if path.is_dir():
            return _read_folder(path, series, companions)
        if outline.is_fif(path):
            return _read_fif(path)
        if ending in (".edf", ".bdf") or edf_kind(path):
            return read_recording(path, "edf")
        if header := header_of(path):
            return read_recording(header, "brainvision")
        if path.name.lower().endswith(positions.ENDINGS):
            raise FileError(
                f"{path} holds the positions of electrodes or other points. Open their recording, "
                "and give them to place-electrodes."
            )
        if samples := fil_samples(path):
            return read_recording(samples, "fil")
        if path.name.endswith("_positions.tsv"):
            raise FileError(f"{path} places a FIL array, but its samples (_meg.bin) are missing.")
        if is_4d(path) or "config" in (companions or {}):
            return read_recording(path, "4d", companions)
        if samples := artemis_samples(path):
            return read_recording(samples, "artemis", companions)
        if path.name.lower().endswith(volumes.ENDINGS):
            return read_estimate(path) or volumes.read_mri(path)
        if freesurfer.is_surface(path):
            return freesurfer.read_surface_file(path)
        if is_kit(path):
            return read_recording(path, "kit", companions)
        if is_archive(path) or is_dicom(path):
            return read_dicom(path, series)
        if ending in (".hdr", ".img"):
            raise FileError(
                f"{path} is half of an Analyze or NIfTI pair, whose left and right may be "
                "unknown. Convert it to .nii."
            )
        if head_positions.is_log(path):
            return head_positions.read_pos(path)
        if ending in (".tsv", ".csv") and spikes.is_spike_table(path):
            return spikes.read_spikes(path)
        if ending in READERS:
            check_expansion(path)
            return READERS[ending](path)
        if ending in (".eve", ".tsv"):
            raise FileError(_NEEDS_RECORDING.format(path))
        if ending not in (".fif", ".gz") and (path.parent / "config").is_file():
            return read_recording(path, "4d", companions)
    if ending in (".xlsx", ".xls", ".ods"):
        raise FileError(f"{path} is a workbook, which is not read. Save the sheet as CSV UTF-8.")
    if ending in (".fif", ".gz"):
        raise FileError(f"{path} is not a FIF file, despite its name.")
    raise FileError(
        f"{path} is not a kind of file that can be read. Give FIF, a CTF .ds folder, 4D data with "
        "its config file, KIT (.sqd, .con, .raw), Artemis123 (.bin with its .txt), FIL "
        "(_meg.bin with its tables), dipoles (.dip, "
        ".bdip, .csv), an MRI (NIfTI, MGZ, DICOM), a source estimate (.stc), or a FreeSurfer "
        "subject, surface or label. EEG may be EDF, BDF or BrainVision (.vhdr)."
    )


def looks_like_an_mri(path: Path) -> bool:
    """Return whether a path is a volume, DICOM or a FreeSurfer subject. No image is read."""
    if not os.access(path, os.R_OK):
        return False
    if path.is_dir():
        return freesurfer.is_subject(path) or (
            not any(path.glob("*.res4")) and any(dicom_files(path))
        )
    return path.name.lower().endswith(volumes.ENDINGS) or is_dicom(path)


def _expected(path: Path) -> str:
    if path.name.lower().endswith(volumes.ENDINGS):
        return "an MRI volume"
    if path.suffix.lower() in (".label", ".annot"):
        return "FreeSurfer labels"
    return "an archive of DICOM files" if is_archive(path) else "MEG or MRI data"


def _read_folder(path: Path, series: str | None, companions: dict[str, Path] | None) -> Any:
    if (path / DATABASE).is_file():
        raise FileError(
            f"{path} is a study, not a file of data. Open it in the window, or take one of its "
            "results with from-study."
        )
    if any(path.glob("*.res4")):
        return read_recording(path, "ctf")
    if freesurfer.is_subject(path):
        return read_folder(path)
    for vendor, find in [("artemis", runs_of_artemis), ("fil", runs_of_fil), ("4d", runs_of_4d)]:
        if len(runs := find(path)) == 1:
            return read_recording(runs[0], vendor, companions)
    if any(dicom_files(path)):
        return read_dicom(path, series)
    raise FileError(
        f"{path} is a folder, but not a CTF data set, a single 4D, Artemis123 or FIL run, a "
        "FreeSurfer subject or a DICOM series."
    )


def _read_fif(path: Path) -> Any:
    kind, zipped = outline.outline(path).kind, is_zipped(path)
    # mne goes by the name. Only averages are unzipped before it sees them.
    is_misnamed = zipped != (path.suffix == ".gz") or not path.suffix
    if (
        is_misnamed
        and kind in _FIF_READERS
        and not (zipped and path.suffix and kind is FifKind.AVERAGES)
    ):
        form, ending = ("gzipped", ".fif.gz") if zipped else ("plain", ".fif")
        raise FileError(f"{path} is a {form} FIF file. Rename it so that it ends in {ending}.")
    if kind in _FIF_READERS:
        return _FIF_READERS[kind](path)
    if kind is FifKind.EVENTS:
        raise FileError(_NEEDS_RECORDING.format(path))
    if kind is FifKind.UNKNOWN:
        raise FileError(
            f"{path} is a FIF file, but holds no recording, average, covariance, "
            "projection or transform."
        )
    instead = _INSTEAD.get(kind, "Open the measurement or the anatomy that it belongs to.")
    raise FileError(f"{path} holds {kind.value}, which cannot be opened. {instead}")


def read_events(path: Path, recording: Recording) -> Events:
    """Read an event list, placed on the samples of `recording`."""
    with MNE_LOCK, reading(path, "an event list"):
        if outline.is_fif(path):
            content = outline.outline(path)
            if outline.EVENTS_BLOCK not in content.top_blocks:
                raise FileError(f"{path} holds no event list, but {content.kind.value}.")
            return events.read_fif(path, recording)
        if path.suffix.lower() in (".tsv", ".csv"):
            return events.read_events_table(path, recording)
        return events.read_eve(path, recording)
