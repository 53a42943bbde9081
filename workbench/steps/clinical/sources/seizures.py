"""A seizure's onset: its time-frequency map, its image and the average of its early peaks."""

from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np

from workbench.core.clinical.sources.seizure import CYCLES, Seizure, SeizureOnset
from workbench.core.clinical.sources.seizure_spans import marked_onset
from workbench.core.data import Averages, Recording, SourceMap, TimeFrequency
from workbench.core.data.modalities import modality_of, with_kinds
from workbench.core.errors import InputError
from workbench.core.feedback import collecting_warnings, stage, warn
from workbench.core.imaging.regions.labels import source_name
from workbench.core.running.memory import record_cache
from workbench.steps.clinical.sources.placing import LatticeOptions
from workbench.steps.parameters.common import FROM_TO, Span, seconds
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

WithSeizure = Annotated[Recording, Param("The recording that holds the seizure.")]
_EARLIER = 1.0


def _own_span(text: str, label: str, blank: str) -> Param:
    return Param(
        text, "ms", label, parts=FROM_TO, blank=blank, personal=True, otherwise="recomputed"
    )


class _Analysis(NamedTuple):
    """`onset` is None if nothing can be imaged, for the reason `refusal`."""

    seizure: Seizure
    onset: SeizureOnset | None
    refusal: str

    @property
    def name(self) -> str:
        return f"Seizure at {self.seizure.mark:.1f} s"

    def titled(self, what: str) -> str:
        kinds = modality_of(self.seizure.recording.sensors, self.seizure.rows)
        return with_kinds(f"{self.name}: {what}", kinds)

    def imaged(self) -> SeizureOnset:
        if self.onset is None:
            raise InputError(self.refusal)
        return self.onset


@parameter_group(("onset", "band", "span", "quiet", "channels", "bad"))
class SeizureOptions(LatticeOptions):
    """Which seizure is meant, and what of it is imaged against what."""

    onset: Annotated[
        float | None,
        Param(
            "Where the seizure begins. By default at the annotation Seizure.",
            "ms",
            blank="as marked",
            personal=True,
            otherwise="recomputed",
        ),
    ] = None
    band: Annotated[
        Span | None,
        Param(
            "The band to image. By default that which rises first.",
            "Hz",
            minimum=1,
            parts=FROM_TO,
            blank="the first to rise",
        ),
    ] = None
    span: Annotated[
        Span | None,
        _own_span(
            "What to image, counted from the onset. By default from the rise until it spreads.",
            "Span",
            "until it spreads",
        ),
    ] = None
    quiet: Annotated[
        Span | None,
        _own_span(
            "The quiet span in the recording. By default the calmest 15 s before the onset.",
            "Quiet span",
            "the calmest 15 s before",
        ),
    ] = None

    def analysis(self, recording: Recording) -> _Analysis:
        """Return the seizure's power, and its onset if there is one."""
        options = replace(self, channels=tuple(self.channels), bad=tuple(self.bad))
        found, doubts = _analysed(recording, options)
        for doubt in doubts:
            warn(doubt)
        return found


@record_cache(1)
def _seizure(recording: Recording, options: SeizureOptions) -> tuple[Seizure, list[str]]:
    """Another band or span needs no new reading."""
    mark = marked_onset(recording, None if options.onset is None else options.onset / 1e3)
    quiet = options.quiet and seconds(options.quiet)
    with collecting_warnings() as doubts:
        # A seizure must not make its channels look broken.
        recording, rows = options.mended(recording, options.quiet or (1e3 * mark - 4e4, 1e3 * mark))
        with stage(0, 0.4):
            forward = options.lattice(recording.sensors, rows)
        with stage(0.4, 1):
            return Seizure(recording, rows, forward, mark, quiet), doubts


@record_cache(1)
def _analysed(recording: Recording, options: SeizureOptions) -> tuple[_Analysis, list[str]]:
    """The map, the image and the average share the work."""
    with stage(0, 0.8):
        seizure, earlier = _seizure(recording, replace(options, band=None, span=None))
    span = options.span and (
        seizure.mark + options.span[0] / 1e3,
        seizure.mark + options.span[1] / 1e3,
    )
    with collecting_warnings() as doubts, stage(0.8, 1):
        try:
            onset = seizure.onset(options.band, span)
        except InputError as error:
            return _Analysis(seizure, None, str(error)), earlier
        if not span and (lead := seizure.mark - onset.span[0]) > _EARLIER:
            warn(f"The rhythm begins {lead:.1f} s before the mark, and is imaged from there.")
    return _Analysis(seizure, onset, ""), earlier + doubts


@step("Seizure map", menu="Clinic", label=lambda plane: plane.title)
def seizure_map(recording: WithSeizure, *, options: SeizureOptions) -> TimeFrequency:
    """Map how the power rises around a seizure's onset, over time and frequency.

    Return the rise over the quiet span in dB, timed from the mark: at the place of the onset, and
    the highest anywhere in the brain. What seizure-image takes is outlined.
    """
    seizure, onset, refusal = found = options.analysis(recording)
    times, hertz = seizure.times, seizure.frequencies
    planes, outline = {"Whole brain": seizure.ratios.max(axis=0)}, None
    if onset:
        positions = seizure.forward.positions
        apart = np.linalg.norm(positions[seizure.coarse] - positions[onset.image.argmax()], axis=1)
        planes = {"At the onset": seizure.ratios[apart.argmin()]} | planes
        in_band = (hertz > onset.band[0] - 0.06) & (hertz < onset.band[1] + 0.06)
        in_span = (times > onset.span[0] - 1e-3) & (times < onset.span[1] + 1e-3)
        outline = np.array([np.outer(in_band, in_span)] * len(planes))
    else:
        warn(refusal)
    ratios = np.array(list(planes.values()))
    values = {"power": 10 * np.log10(np.where(ratios > 0, ratios, np.nan))}
    axes = found.titled("map"), list(planes), hertz, times - seizure.mark
    plane = TimeFrequency.from_arrays(*axes, values, unit="dB", trials=1, significant=outline)
    return replace(plane, method=f"Morlet wavelets of {CYCLES:g} cycles, over the quiet span")


@step("Seizure image", menu="Clinic", label=lambda image: image.title)
def seizure_image(recording: WithSeizure, *, options: SeizureOptions) -> SourceMap:
    """Image the band that rises at a seizure's onset against a quiet span, before it spreads.

    Return each place's power over that of the quiet span. It is refused if nothing rises. The
    method has not been validated on patients.
    """
    found = options.analysis(recording)
    seizure, onset = found.seizure, found.imaged()
    sources, (low, high) = seizure.forward.sources, onset.band
    begin, end = (each - seizure.mark for each in onset.span)
    notes = (
        f"{low:g} to {high:g} Hz, from {begin:z.2f} to {end:z.2f} s after the mark",
        f"Quiet span: {seizure.quiet[0]:.1f} to {seizure.quiet[1]:.1f} s",
        f"Peak: {source_name(sources, int(onset.image.argmax()))}",
        seizure.forward.model_note,
    )
    return SourceMap(sources, onset.image, found.titled("onset"), "× quiet", notes)


@step("Seizure average", menu="Clinic", label=lambda averages: f"{averages.names[0]}: early peaks")
def seizure_average(recording: WithSeizure, *, options: SeizureOptions) -> Averages:
    """Average the peaks of a seizure's early rhythm, for a dipole fit at time 0.

    Return an ordinary average of one cycle, from peak to peak.
    """
    found = options.analysis(recording)
    return Averages((found.seizure.average(found.imaged(), found.name),))
