"""All that scripts and plugins may import. Importing it loads neither Qt nor VTK.

Steps take ms, mm, Hz, fT and fT/cm, like the command line; results hold SI units.
"""

import os
from collections.abc import Callable
from collections.abc import Sequence as _Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from workbench import __version__
from workbench.batch.group.results import group_study
from workbench.batch.outcome import Outcome
from workbench.batch.running import run_batch
from workbench.core.anatomy.naming.places import BrainPlace, place_at
from workbench.core.cleaning.head_tracking.signals import has_head_coils
from workbench.core.data import (
    Anatomy,
    Annotation,
    Annotations,
    Array,
    Averages,
    Coils,
    Components,
    Connectivity,
    Coregistration,
    Covariance,
    DipoleModel,
    Dipoles,
    Epochs,
    Events,
    Evoked,
    Finding,
    Findings,
    Forward,
    HeadPositions,
    Laterality,
    PhaseLocking,
    Points,
    Projection,
    Projections,
    Recording,
    Region,
    Regions,
    RegionSpectra,
    Sensors,
    SkullCalibration,
    SourceEstimate,
    SourceMap,
    SourceSpace,
    Spikes,
    Structure,
    Surface,
    Table,
    TimeFrequency,
    Transform,
    Volume,
    Waveforms,
    record,
)
from workbench.core.data.epochs import stored_epochs
from workbench.core.data.estimate import StoredActivity, StoredCurrents
from workbench.core.data.group_tests import GroupDesign, GroupTest
from workbench.core.data.kinds import KINDS
from workbench.core.data.modalities import Modality, with_kinds
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.core.data.selection import select
from workbench.core.data.shapes import check_shapes
from workbench.core.data.spectra import ClusterTest, Coherence, Spectra, band_bins
from workbench.core.dipoles.input import DipoleInput
from workbench.core.dipoles.noise import ChosenNoise
from workbench.core.errors import (
    CancelledError,
    FileError,
    InputError,
    PluginError,
    StudyError,
    WorkbenchError,
    WorkbenchNote,
    WorkbenchWarning,
)
from workbench.core.feedback import collecting_warnings, note, progress, stage, warn
from workbench.core.forward.conductor import CoilField, Conductor, LeadField
from workbench.core.forward.field_maps.mapper import FieldMapper
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.spheres.sphere import Sphere
from workbench.core.imaging.beamformer import SpatialFilters, spatial_filters
from workbench.core.imaging.declared import InverseModel, inverse_method
from workbench.core.imaging.estimates.group_clusters import cluster_table
from workbench.core.imaging.inputs import ImagingInput
from workbench.core.imaging.minimum_norm.operator import LinearOperator, linear_operator
from workbench.core.imaging.priors.source_covariance import suited_loose
from workbench.core.imaging.problem import (
    ImagingProblem,
    imaging_notes,
    imaging_problem,
    set_up_inverse,
)
from workbench.core.imaging.regions.labels import region_name, source_name
from workbench.core.imaging.regions.making import regions_on
from workbench.core.messages import Note
from workbench.core.messages import doubts_among as _doubts_among
from workbench.core.noise.whitening import fixed_noise
from workbench.core.running.parallel import in_order
from workbench.core.signal.events.conditions import Rule as EventRule
from workbench.core.spectral.signals import Signals
from workbench.core.spectral.spectra.segments import Segments
from workbench.diagnostics.compiling import CompiledKernels, compile_kernels
from workbench.diagnostics.doctor import Diagnosis, doctor
from workbench.io.exchange.frames import from_pandas, to_pandas
from workbench.io.exchange.giving import to_mne
from workbench.io.exchange.labelled import to_xarray
from workbench.io.exchange.taking import as_ours as _as_ours
from workbench.io.exchange.taking import from_mne
from workbench.io.tables.reading import TextTable, read_table
from workbench.io.tables.writing import write_table
from workbench.places import plugins_folder
from workbench.report import notebook as _notebook  # noqa: F401 (It registers how results show.)
from workbench.report.archive import FinalReport, final_reports
from workbench.report.facts import declare_facts as facts
from workbench.report.facts import facts as _facts
from workbench.report.output import finalise_report, report, save_final_report
from workbench.report.plots.options import PlotOptions
from workbench.report.plots.options import options_from as _options_from
from workbench.report.plots.registry import plotter
from workbench.report.plots.writing import write_result as _write_result
from workbench.report.sections import Section, report_section
from workbench.steps.anatomy.coregistration import coregister
from workbench.steps.anatomy.coregistration import template as template_anatomy
from workbench.steps.anatomy.cortex import cortex
from workbench.steps.anatomy.segmentation import segment
from workbench.steps.cleaning.artefacts import (
    describe_projections,
    find_blinks,
    find_heartbeats,
    make_projections,
)
from workbench.steps.cleaning.chain import clean, propose_cleaning
from workbench.steps.cleaning.head_movement import (
    annotate_movement,
    head_positions,
    remove_coil_signals,
)
from workbench.steps.cleaning.homogeneous_field import hfc
from workbench.steps.cleaning.ica import ica, remove_components
from workbench.steps.cleaning.references import regress_references
from workbench.steps.cleaning.sss import find_sss_bads, sss
from workbench.steps.clinical.mapping import laterality_over_time, map_function
from workbench.steps.clinical.report import pin_view, report_notes
from workbench.steps.clinical.sources.kurtosis import (
    kurtosis_image,
    kurtosis_spikes,
    kurtosis_traces,
)
from workbench.steps.clinical.sources.montage import source_montage
from workbench.steps.clinical.sources.seizures import seizure_average, seizure_image, seizure_map
from workbench.steps.clinical.spikes.detection import (
    find_similar_spikes,
    find_spikes,
    import_spikes,
)
from workbench.steps.clinical.spikes.fit import (
    cluster_averages,
    cluster_spikes,
    fit_spikes,
    inspect_spike,
)
from workbench.steps.clinical.spikes.review import (
    join_spikes,
    mark_spikes,
    merge_spikes,
    review_spikes,
)
from workbench.steps.clinical.surgery.navigator import navigator, navigator_images
from workbench.steps.clinical.surgery.structures import (
    find_vessels,
    grow_lesion,
    import_lesion,
    lesion_distances,
)
from workbench.steps.dipoles.accuracy import bootstrap, phantom
from workbench.steps.dipoles.fit import fit_dipole
from workbench.steps.dipoles.joint import calibrate_skull, compare_fits
from workbench.steps.dipoles.models import apply_model, dipole_model, music, propose_model
from workbench.steps.dipoles.options import ModelOptions, dipole_input
from workbench.steps.dipoles.review import dipole_table, review_dipoles
from workbench.steps.forward.field_maps import (
    field_map,
    move_head,
    rebuild_bads,
    rebuild_electrodes,
)
from workbench.steps.forward.head_models import (
    BemSurfaces,
    Head,
    HeadOptions,
    SphereOrigin,
    Trans,
    head_model,
)
from workbench.steps.forward.sources import forward, sensitivity, source_space
from workbench.steps.groups.between_people import group_test
from workbench.steps.imaging.estimates import (
    average_sources,
    contrast,
    morph,
    place_estimate,
    project_to_surface,
    source_map,
    source_peaks,
)
from workbench.steps.imaging.group import from_study, grand_average, source_cluster_test
from workbench.steps.imaging.image import image, import_prior
from workbench.steps.imaging.regions import region, region_waveforms
from workbench.steps.imaging.resolution import corrected_threshold, resolution
from workbench.steps.parameters.channels import (
    ChannelChoice,
    good_rows,
    meg_rows,
    modelled_rows,
    without_broken_channels,
)
from workbench.steps.parameters.common import (
    BadChannels,
    Baseline,
    ConditionName,
    ModelledChannels,
    Selection,
    split_names,
)
from workbench.steps.parameters.imaging import (
    CentredNoiseOptions,
    Depth,
    ImagedSpan,
    Loose,
    MinimumNormOptions,
    Snr,
    SuitedLoose,
    Trial,
    imaging_input,
    single_trial_noise,
)
from workbench.steps.parameters.noise import Noise, NoiseOptions
from workbench.steps.parameters.rhythms import (
    Bandwidth,
    FrequencyBand,
    OptionalEvent,
    OptionalWindow,
    Segment,
    SegmentOptions,
    Tapering,
    segments_of,
)
from workbench.steps.parameters.signals import signals_of
from workbench.steps.parameters.trials import (
    AverageWindow,
    Event,
    GivenEvents,
    Reject,
    TrialChoice,
    TrialSource,
    TrialWindow,
    trials_of,
)
from workbench.steps.signal.adjustments import (
    annotate,
    filter_recording,
    list_annotations,
    mark_bad,
    set_baseline,
    set_projections,
)
from workbench.steps.signal.arithmetic import (
    combine,
    find_peaks,
    list_rejections,
    merge_runs,
)
from workbench.steps.signal.averaging import average
from workbench.steps.signal.electrodes import channel_types, place_electrodes, rereference
from workbench.steps.signal.events import annotation_events, edit_events, find_events, import_events
from workbench.steps.signal.files import read
from workbench.steps.signal.quality import noise_covariance, suggest_bads
from workbench.steps.signal.retiming import crop, join, resample
from workbench.steps.signal.trials import choose_trials, cut_trials, trial_table
from workbench.steps.spectral.cluster_tests import cluster_test, tfr_cluster_test
from workbench.steps.spectral.coherence import coherence, coherence_map, coherent_sources
from workbench.steps.spectral.cortex import SeedPoint, spectral_image, spectral_map
from workbench.steps.spectral.currents import region_currents
from workbench.steps.spectral.phase_locking import phase_locking, phase_locking_contrast
from workbench.steps.spectral.rest import (
    band_map,
    connectivity,
    fixed_segments,
    region_spectra,
    seed_map,
)
from workbench.steps.spectral.spectra import band_power, spectrum
from workbench.steps.spectral.time_frequency import tfr, tfr_baseline, tse
from workbench.study.graph import Item
from workbench.study.patient.findings import ListedFinding, findings_table
from workbench.study.patient.register import Patient, Visit
from workbench.study.patient.resolver import Context
from workbench.study.plugins.catalogue import declarer as _declarer
from workbench.study.plugins.catalogue import load_plugin, plugin_of, plugins
from workbench.study.plugins.commands import search_steps
from workbench.study.plugins.declaring import reader, writer
from workbench.study.plugins.plugin import API_VERSION, Plugin
from workbench.study.plugins.scaffold import new_plugin
from workbench.study.provenance import versions_of
from workbench.study.replay.applying import apply_recipe
from workbench.study.replay.case import Case
from workbench.study.replay.planning import Question, questions
from workbench.study.replay.reading import parse_recipe, read_recipe
from workbench.study.replay.recipe import Recipe
from workbench.study.replay.script import script_text
from workbench.study.replay.writing import recipe_text
from workbench.study.sharing import free_text, keep_text, kept_text
from workbench.study.sharing import gate_of as _gate_of
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import STEPS, Place, Step, find_step, step
from workbench.study.storage.disk_use import DiskUse, ResultSize, clear_results, disk_use
from workbench.study.storage.packing import pack_study, unpack_study
from workbench.study.storage.relinking import StudyFile, relink, study_files
from workbench.study.study import Study
from workbench.workup.left_out import LeftOutRun, dismiss_left_out, left_out_runs
from workbench.workup.running import WorkUp, work_up
from workbench.workup.standing.offers import NextStep
from workbench.workup.standing.stages import Standing, StudyStage, standing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_F = TypeVar("_F", bound=Callable[..., Any])


def write(
    result: object,
    path: str | os.PathLike[str],
    overwrite: bool = False,
    deidentify: bool = False,
    keep_text: _Sequence[str] = (),
    **options: Any,
) -> None:
    """Write a result in the format that the name's ending asks for, whole or not at all.

    With `deidentify`, the file holds only numbers, the program's own words and the texts in
    `keep_text`; `free_text(result)` lists those to choose from. Even with `overwrite`, no file that
    the result was read from is replaced, and a recording only by another.

    The endings .png, .svg and .pdf write the result's figure, with the `options` of `plot`.
    """
    result = _as_ours(result)
    result = Averages((result,)) if isinstance(result, Evoked) else result
    if keep_text and not deidentify:
        raise InputError("keep_text says what de-identifying spares. Give deidentify=True too.")
    gate = _gate_of(result, keep_text) if deidentify else None
    _write_result(result, Path(path), overwrite, gate=gate, options=_options_from(options))


def plot(result: object, **options: Any) -> "Figure":
    """Return a matplotlib figure of a result or a file, at its printed size. It needs no display.

    The `options` are the fields of `PlotOptions`, in mm, ms and Hz. One that this kind of figure
    has no use for is refused.
    """
    from workbench.report.plots.making import figure_of

    chosen = _options_from(options)
    return figure_of(
        read(result) if isinstance(result, str | os.PathLike) else _as_ours(result), chosen
    )


def kernel(function: _F) -> _F:
    """Return a numerical function compiled by numba: serial, cached, and free of the GIL.

    This imports numba, which is slow: keep kernels in a module that is imported on first use.
    """
    from workbench.core.running.jit import kernel as compiled

    return compiled(function)


def info(source: object) -> dict[str, Any]:
    """Return the facts about a result or a file, and the messages that reading it gave.

    "warnings" holds them all, and "doubts" those that are not notes.
    """
    with collecting_warnings() as warnings:
        result = read(source) if isinstance(source, str | os.PathLike) else _as_ours(source)
    return _facts(result) | {"warnings": warnings, "doubts": list(_doubts_among(warnings))}


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # Hidden from type checkers, or every misspelt name would pass.

    def __getattr__(name: str) -> Any:
        """A plugin's step, by the name of its function; and the submodules, on first use."""
        if name in ("gui", "testing"):
            return import_module(f"{__name__}.{name}")
        if not name.startswith("_") and (plugin := _declarer("function", name)):
            plugin.load()
            return find_step(next(each.name for each in plugin.steps if each.function == name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "API_VERSION",
    "KINDS",
    "STEPS",
    "Anatomy",
    "Annotation",
    "Annotations",
    "Array",
    "AverageWindow",
    "Averages",
    "BadChannels",
    "Bandwidth",
    "Baseline",
    "BemSurfaces",
    "BrainPlace",
    "CancelledError",
    "Case",
    "CentredNoiseOptions",
    "ChannelChoice",
    "ChosenNoise",
    "ClusterTest",
    "Coherence",
    "CoilField",
    "Coils",
    "CompiledKernels",
    "Components",
    "ConditionName",
    "Conductor",
    "Connectivity",
    "Context",
    "Coregistration",
    "Covariance",
    "Depth",
    "Diagnosis",
    "DipoleInput",
    "DipoleModel",
    "Dipoles",
    "DiskUse",
    "Epochs",
    "Event",
    "EventRule",
    "Events",
    "Evoked",
    "FieldMapper",
    "FileError",
    "FinalReport",
    "Finding",
    "Findings",
    "Forward",
    "FrequencyBand",
    "GivenEvents",
    "GroupDesign",
    "GroupTest",
    "Head",
    "HeadModel",
    "HeadOptions",
    "HeadPositions",
    "ImagedSpan",
    "ImagingInput",
    "ImagingProblem",
    "InputError",
    "InverseModel",
    "Item",
    "Laterality",
    "LeadField",
    "LeftOutRun",
    "LinearOperator",
    "ListedFinding",
    "Loose",
    "MinimumNormOptions",
    "Modality",
    "ModelOptions",
    "ModelledChannels",
    "NavigatorImages",
    "NextStep",
    "Noise",
    "NoiseOptions",
    "Note",
    "OptionalEvent",
    "OptionalWindow",
    "Outcome",
    "Param",
    "Patient",
    "PhaseLocking",
    "PinnedView",
    "Place",
    "PlotOptions",
    "Plugin",
    "PluginError",
    "Points",
    "Projection",
    "Projections",
    "Question",
    "Recipe",
    "Recording",
    "Region",
    "RegionSpectra",
    "Regions",
    "Reject",
    "ReportNotes",
    "ResultSize",
    "Section",
    "SeedPoint",
    "Segment",
    "SegmentOptions",
    "Segments",
    "Selection",
    "Sensors",
    "Signals",
    "SkullCalibration",
    "Snr",
    "SourceEstimate",
    "SourceMap",
    "SourceSpace",
    "SpatialFilters",
    "Spectra",
    "Sphere",
    "SphereOrigin",
    "Spikes",
    "Standing",
    "Step",
    "StoredActivity",
    "StoredCurrents",
    "Structure",
    "Study",
    "StudyError",
    "StudyFile",
    "StudyStage",
    "SuitedLoose",
    "Surface",
    "Table",
    "Tapering",
    "TextTable",
    "TimeFrequency",
    "Trans",
    "Transform",
    "Trial",
    "TrialChoice",
    "TrialSource",
    "TrialWindow",
    "Visit",
    "Volume",
    "Waveforms",
    "WorkUp",
    "WorkbenchError",
    "WorkbenchNote",
    "WorkbenchWarning",
    "__version__",
    "annotate",
    "annotate_movement",
    "annotation_events",
    "apply_model",
    "apply_recipe",
    "average",
    "average_sources",
    "band_bins",
    "band_map",
    "band_power",
    "bootstrap",
    "calibrate_skull",
    "channel_types",
    "check_shapes",
    "choose_trials",
    "clean",
    "clear_results",
    "cluster_averages",
    "cluster_spikes",
    "cluster_table",
    "cluster_test",
    "coherence",
    "coherence_map",
    "coherent_sources",
    "collecting_warnings",
    "combine",
    "compare_fits",
    "compile_kernels",
    "connectivity",
    "contrast",
    "coregister",
    "corrected_threshold",
    "cortex",
    "crop",
    "cut_trials",
    "describe_projections",
    "dipole_input",
    "dipole_model",
    "dipole_table",
    "disk_use",
    "dismiss_left_out",
    "doctor",
    "edit_events",
    "facts",
    "field_map",
    "filter_recording",
    "final_reports",
    "finalise_report",
    "find_blinks",
    "find_events",
    "find_heartbeats",
    "find_peaks",
    "find_similar_spikes",
    "find_spikes",
    "find_sss_bads",
    "find_step",
    "find_vessels",
    "findings_table",
    "fit_dipole",
    "fit_spikes",
    "fixed_noise",
    "fixed_segments",
    "forward",
    "free_text",
    "from_mne",
    "from_pandas",
    "from_study",
    "good_rows",
    "grand_average",
    "group_study",
    "group_test",
    "grow_lesion",
    "has_head_coils",
    "head_model",
    "head_positions",
    "hfc",
    "ica",
    "image",
    "imaging_input",
    "imaging_notes",
    "imaging_problem",
    "import_events",
    "import_lesion",
    "import_prior",
    "import_spikes",
    "in_order",
    "info",
    "inspect_spike",
    "inverse_method",
    "join",
    "join_spikes",
    "keep_text",
    "kept_text",
    "kernel",
    "kurtosis_image",
    "kurtosis_spikes",
    "kurtosis_traces",
    "laterality_over_time",
    "left_out_runs",
    "lesion_distances",
    "linear_operator",
    "list_annotations",
    "list_rejections",
    "load_plugin",
    "make_projections",
    "map_function",
    "mark_bad",
    "mark_spikes",
    "meg_rows",
    "merge_runs",
    "merge_spikes",
    "modelled_rows",
    "morph",
    "move_head",
    "music",
    "navigator",
    "navigator_images",
    "new_plugin",
    "noise_covariance",
    "not_with",
    "note",
    "only_with",
    "pack_study",
    "parameter_group",
    "parse_recipe",
    "phantom",
    "phase_locking",
    "phase_locking_contrast",
    "pin_view",
    "place_at",
    "place_electrodes",
    "place_estimate",
    "plot",
    "plotter",
    "plugin_of",
    "plugins",
    "plugins_folder",
    "progress",
    "project_to_surface",
    "propose_cleaning",
    "propose_model",
    "questions",
    "read",
    "read_recipe",
    "read_table",
    "reader",
    "rebuild_bads",
    "rebuild_electrodes",
    "recipe_text",
    "record",
    "region",
    "region_currents",
    "region_name",
    "region_spectra",
    "region_waveforms",
    "regions_on",
    "regress_references",
    "relink",
    "remove_coil_signals",
    "remove_components",
    "report",
    "report_notes",
    "report_section",
    "rereference",
    "resample",
    "resolution",
    "review_dipoles",
    "review_spikes",
    "run_batch",
    "save_final_report",
    "script_text",
    "search_steps",
    "seed_map",
    "segment",
    "segments_of",
    "seizure_average",
    "seizure_image",
    "seizure_map",
    "select",
    "sensitivity",
    "set_baseline",
    "set_projections",
    "set_up_inverse",
    "signals_of",
    "single_trial_noise",
    "source_cluster_test",
    "source_map",
    "source_montage",
    "source_name",
    "source_peaks",
    "source_space",
    "spatial_filters",
    "spectral_image",
    "spectral_map",
    "spectrum",
    "split_names",
    "sss",
    "stage",
    "standing",
    "step",
    "stored_epochs",
    "study_files",
    "suggest_bads",
    "suited_loose",
    "template_anatomy",
    "tfr",
    "tfr_baseline",
    "tfr_cluster_test",
    "to_mne",
    "to_pandas",
    "to_xarray",
    "trial_table",
    "trials_of",
    "tse",
    "unpack_study",
    "versions_of",
    "warn",
    "with_kinds",
    "without_broken_channels",
    "work_up",
    "write",
    "write_table",
    "writer",
]
