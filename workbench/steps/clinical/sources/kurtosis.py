"""The kurtosis beamformer: its image, its traces and its candidates."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from workbench.core.anatomy.naming.places import place_at
from workbench.core.clinical.sources.kurtosis import Kurtosis
from workbench.core.clinical.sources.traces import band_passed, mixed, unfiltered
from workbench.core.clinical.sources.transients import RunScan, scan_run
from workbench.core.data import Forward, Recording, SourceMap, SourceSpace, Spikes
from workbench.core.data.modalities import modality_of, with_kinds
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.core.imaging.regions.labels import source_name
from workbench.core.running.memory import record_cache
from workbench.steps.clinical.sources.placing import LatticeOptions, writable
from workbench.steps.clinical.spikes.detection import about_run
from workbench.steps.parameters.common import FROM_TO, Span
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step
from workbench.study.steps.wording import how_many

Runs = Annotated[Sequence[Recording], Param("The visit's runs, in order.", label="Runs")]
_NO_PEAK = (
    "The kurtosis has no peak: no place has two sharp events and a kurtosis above chance. That "
    "does not rule out spikes."
)
_TRACES_BAND = (3.0, 70.0)
_HIGHEST, _LEAST_WIDTH = 95.0, 15.0


@parameter_group(("band", "channels", "bad"))
class KurtosisOptions(LatticeOptions):
    """The band, the channels and the head of a kurtosis beamformer."""

    band: Annotated[
        Span, Param("The band in which spikes stand out.", "Hz", minimum=5, parts=FROM_TO)
    ] = (20.0, 70.0)

    def kurtosis(self, runs: Sequence[Recording]) -> tuple[Kurtosis, Forward]:
        """Return the kurtosis of the `runs`, and the first one's forward model without its gain."""
        options = replace(self, channels=tuple(self.channels), bad=tuple(self.bad))
        scans, models, told = list[RunScan](), list[Forward](), list[str]()
        for number, run in enumerate(runs):
            with about_run(number, len(runs)), stage(number / len(runs), (number + 1) / len(runs)):
                scan, model, doubts = _scanned(run, options, models[0].sources if models else None)
                if models and len(model.sources) != len(models[0].sources):
                    raise InputError("It has another head model than run 1. Give it by itself.")
                for doubt in (each for each in doubts if each not in told):
                    warn(doubt)
            scans.append(scan)
            models.append(model)
            told += doubts
        if len({modality_of(r.sensors, s.rows) for r, s in zip(runs, scans, strict=True)}) > 1:
            raise InputError("Some runs have MEG and others only EEG. Give each kind by itself.")
        return Kurtosis(models[0].sources, scans), models[0]

    def usable_band(self, recording: Recording) -> Span:
        """Return the `band`, as far as the recording holds it."""
        low, high = recording.sensors.band or (0.0, recording.sfreq / 2)
        band = max(self.band[0], low), min(self.band[1], high, recording.sfreq / 2, _HIGHEST)
        if band[1] - band[0] < _LEAST_WIDTH:
            raise InputError(
                f"The band {self.band[0]:g} to {self.band[1]:g} Hz leaves less than "
                f"{_LEAST_WIDTH:g} Hz of the recording's {low:g} to {min(high, _HIGHEST):g} Hz, "
                "and a spike needs more. Widen it, or use a recording that was filtered less."
            )
        return band


@record_cache(8)
def _scanned(
    recording: Recording, options: KurtosisOptions, sources: SourceSpace | None
) -> tuple[RunScan, Forward, list[str]]:
    """The image, the traces and the candidates share one pass over a run."""
    with collecting_warnings() as doubts:
        recording = unfiltered(recording)
        band = options.usable_band(recording)
        with stage(0, 0.25):
            recording, rows = options.mended(recording)
            forward = options.lattice(recording.sensors, rows, sources)
        with stage(0.25, 1):
            scan = scan_run(recording, rows, forward, band)
    return scan, replace(forward, channels=(), gain=forward.gain[..., :0].copy()), doubts


@step("Kurtosis image", menu="Clinic", label=lambda image: image.title)
def kurtosis_image(recording: Runs, *, options: KurtosisOptions) -> SourceMap:
    """Map where the current is spiky, through a beamformer, as a second opinion on the spikes.

    Return the excess kurtosis around each peak that has spikes of its own. It is 0 elsewhere, and
    everywhere if there is no such peak. The method has not been validated on patients.
    """
    found, forward = options.kurtosis(recording)
    if not (count := len(found.peaks)):
        warn(_NO_PEAK)
    low, high = options.usable_band(unfiltered(recording[0]))
    peaks = (
        f"Peak {number}: {source_name(found.sources, each.node)}, kurtosis {each.kurtosis:.1f}, "
        f"{each.n_spikes} spikes"
        for number, each in enumerate(found.peaks, 1)
    )
    notes = f"{low:g} to {high:g} Hz; chance reaches {found.chance:.2f}", forward.model_note
    title = f"Kurtosis: {count or 'no'} peak{'s' * (count > 1)}"
    kinds = modality_of(recording[0].sensors, found.scans[0].rows)
    return SourceMap(found.sources, found.image(), with_kinds(title, kinds), "", (*peaks, *notes))


def _trace_name(sources: SourceSpace, number: int, node: int) -> str:
    place = place_at(sources.anatomy, sources.positions[node])
    lobe = place.lobe.split(" ")[0]
    return " ".join(filter(None, [f"K{number}", place.side[:1].upper(), lobe]))


@step(
    "Kurtosis traces",
    menu="Clinic",
    label=lambda traces: how_many(len(traces.sensors), "kurtosis trace", "kurtosis traces"),
)
def kurtosis_traces(
    recording: Annotated[Recording, Param("The run to follow.")], *, options: KurtosisOptions
) -> Recording:
    """Follow the current at each peak of a run's kurtosis, through the beamformer.

    Return a recording from 3 to 70 Hz with a trace for each peak, in A·m, which is computed as it
    is read. Its spikes point upwards.
    """
    found, _ = options.kurtosis([recording])
    if not found.peaks:
        raise InputError(f"{_NO_PEAK} Read the source montage instead.")
    names = [_trace_name(found.sources, k, each.node) for k, each in enumerate(found.peaks, 1)]
    marked = unfiltered(recording)
    marked = replace(marked, sensors=marked.sensors.with_bads(found.scans[0].bads))
    traces = mixed(marked, found.scans[0].rows, found.weights(0), names)
    return writable(band_passed(traces, _TRACES_BAND), recording)


@step(
    "Kurtosis spikes",
    menu="Clinic",
    label=lambda spikes: how_many(len(spikes), "kurtosis candidate", "kurtosis candidates"),
)
def kurtosis_spikes(recording: Runs, *, options: KurtosisOptions) -> Spikes:
    """Propose as candidates the sharp events at the peaks of the kurtosis.

    Return one list for all runs, which merge-spikes unites with the detector's. None counts until
    a person accepts it.
    """
    found, _ = options.kurtosis(recording)
    if not found.peaks:
        warn(_NO_PEAK)
    kinds = modality_of(recording[0].sensors, found.scans[0].rows)
    seen = "" if kinds == "both" else kinds
    runs = enumerate(recording)
    return Spikes.joined(
        [found.candidates(k, each.sfreq, each.n_samples, seen) for k, each in runs]
    )
