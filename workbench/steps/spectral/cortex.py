"""Power and phase locking on the cortex. Views use `core.spectral.cortex.maps.spectral_map`."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np

from workbench.core.data import Averages, Evoked, Forward, Recording, SourceEstimate, SourceMap
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.imaging.estimates.geometry import chosen_row
from workbench.core.imaging.methods import Inverse
from workbench.core.imaging.problem import set_up_inverse
from workbench.core.signal.trial_sets import USUAL_WINDOW, epochs_of
from workbench.core.spectral.cortex import maps
from workbench.core.spectral.cortex.measures import Measure
from workbench.core.spectral.cortex.trials import check_band
from workbench.core.spectral.pass_band import unfiltered_for
from workbench.steps.forward.head_models import Point
from workbench.steps.parameters.channels import ChannelChoice, modelled_rows
from workbench.steps.parameters.common import FROM_TO, Span, seconds
from workbench.steps.parameters.imaging import (
    CentredNoiseOptions,
    MinimumNormOptions,
    Prior,
    PriorWeight,
    trials_with_noise,
)
from workbench.steps.parameters.rhythms import CYCLES, Cycles, PassBandOptions, TopCycles
from workbench.steps.parameters.trials import LimitedTrialChoice, TrialChoice, TrialSource
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with, only_with
from workbench.study.steps.step import step

_WITH_A_SEED = only_with("This measure takes no seed.", measure=("plv", "imaginary", "wpli"))

Band = Annotated[
    Span, Param("The frequencies to average; give one twice for it alone.", "Hz", parts=FROM_TO)
]
ImagedMeasure = Annotated[
    Measure,
    Param(
        "Power: in all, evoked, induced, or over the baseline's (dspm). Locking to the stimulus "
        "(plf). Locking to a seed: plv, or without field spread, imaginary coherence and wpli.",
        titles={
            "power": "Total power",
            "evoked": "Evoked power",
            "induced": "Induced power",
            "dspm": "Power over baseline (dSPM)",
            "plf": "Locking to the stimulus",
            "plv": "Locking to a seed (PLV)",
            "imaginary": "Imaginary coherence",
        },
    ),
]
PowerBaseline = Annotated[
    Span | None,
    Param(
        "The quiet span; for dspm by default before 0. It makes other power a change in per cent.",
        "ms",
        parts=FROM_TO,
        blank="auto",
    ),
]
SeedPoint = Annotated[
    Point | None,
    Param(
        "The seed is the nearest source; MRI frame. By default it is that with the most power.",
        "mm",
        parts=("x", "y", "z"),
        blank="the strongest source",
        personal=True,
        otherwise="recomputed",
    ),
]
SeedSource = Annotated[
    int | None,
    Param(
        "The seed's row, counted from 0.",
        minimum=0,
        blank="by the point",
        advanced=True,
        personal=True,
        otherwise="recomputed",
        label="Seed's number",
    ),
]
Orientation = Annotated[
    Literal["strongest", "normal"],
    Param(
        "Phases along each source's strongest orientation, and power summed over all; or both "
        "along the cortex's normal alone.",
        advanced=True,
        titles={"normal": "Normal to the cortex"},
    ),
]
Decimate = Annotated[
    int | None,
    Param(
        "Keep one sample in so many.",
        minimum=1,
        blank="auto",
        advanced=True,
        label="Keep 1 sample in",
    ),
]


@parameter_group()
class BandMeasure(PassBandOptions):
    """What is measured at the sources, in which band and with which wavelets."""

    band: Band = (15, 25)
    cycles: Cycles = CYCLES
    top_cycles: TopCycles = None
    measure: ImagedMeasure = "dspm"
    baseline: Annotated[
        PowerBaseline,
        only_with("Locking takes no baseline.", measure=("power", "evoked", "induced", "dspm")),
    ] = None
    seed_point: Annotated[SeedPoint, _WITH_A_SEED] = None
    seed_source: Annotated[
        SeedSource, _WITH_A_SEED, not_with("The point chooses the seed.", seed_point=True)
    ] = None

    @property
    def turns(self) -> Span:
        """The cycles at the band's two ends."""
        return self.cycles, self.top_cycles or self.cycles

    def seed(self, forward: Forward) -> int | None:
        """Return the seed's row, if one was given."""
        source, point = self.seed_source, self.seed_point
        if source is None and point is None:
            return None
        if source is not None and point is not None:
            raise InputError("Give seed_point or seed_source, not both.")
        return chosen_row(forward.sources, source, None if point is None else np.array(point) / 1e3)

    def trials(self, data: Recording | Averages, choice: TrialChoice) -> tuple[Evoked, Span]:
        """Return the trials' mean, and the part of the band that they hold."""
        data = data if self.as_filtered else unfiltered_for(data, self.band, self.turns[1])
        # The usual window begins so early that the baseline's wavelets end before 0.
        lasting = self.cycles / self.band[0] if self.band[0] > 0 else 0
        begin, end = USUAL_WINDOW
        evoked = choice.mean(data, (float(np.clip(-lasting, 2 * begin, begin)), end))
        band = self.held(evoked.sensors, self.band, evoked.sfreq)
        check_band(band, self.turns, evoked.sfreq, len(evoked.times))
        return evoked, band


@parameter_group(("noise",))
class TrialInverse(MinimumNormOptions, ChannelChoice, CentredNoiseOptions):
    """The minimum norm that takes single trials to the sources."""

    orientation: Orientation = "strongest"
    prior: Prior = None
    prior_weight: PriorWeight = 0.9

    def inverse(self, forward: Forward) -> Inverse:
        """Return the settings, with the prior's weights."""
        settings = Inverse(self.snr, self.depth, self.loose)
        return settings.with_prior(self.prior, forward.sources, self.prior_weight)

    def imager(self, evoked: Evoked, forward: Forward, inverse: Inverse) -> maps.Imager:
        """Return the kernel and the white trials of `evoked`."""
        marked, noise = trials_with_noise(self.marked(evoked), self, True, self.channels)
        rows = modelled_rows(marked.sensors, self.channels)
        problem, _ = set_up_inverse(marked.sensors, rows, forward, *noise)
        imager = maps.imager_of(epochs_of(marked), problem, inverse, self.orientation == "normal")
        return replace(imager, notes=(*imager.notes, f"Noise: {noise.title}"))


@step("Spectral image", menu="Rhythms", label=lambda result: result.title)
def spectral_image(
    data: TrialSource,
    forward: Forward,
    *,
    trials: LimitedTrialChoice,
    what: BandMeasure,
    options: TrialInverse,
    decimate: Decimate = None,
) -> SourceEstimate:
    """Image a band's power or phase locking at every source, over time.

    Returns an estimate that leaves out the ends of the window, where wavelets reach beyond the
    trials.
    """
    seed, quiet = what.seed(forward), what.baseline and seconds(what.baseline)
    with stage(0, 0.1):
        evoked, band = what.trials(data, trials)
    inverse = options.inverse(forward)
    with stage(0.1, 0.3):
        imager = options.imager(evoked, forward, inverse)
    box = imager.box((evoked.start, evoked.times[-1]), band, what.turns)
    notes = *imager.notes, maps.wavelet_note(box, what.turns), *inverse.notes
    found = maps.estimate_of(
        box, forward, evoked.name, band, what.measure, seed, quiet, decimate, notes
    )
    return replace(found, modality=imager.modality)


@step("Spectral map", menu="Rhythms", label=lambda result: result.title)
def spectral_map(
    data: TrialSource,
    forward: Forward,
    *,
    trials: LimitedTrialChoice,
    span: Annotated[
        Span | None, Param("The times that the mean is over.", "ms", parts=FROM_TO, blank="after 0")
    ] = None,
    what: BandMeasure,
    options: TrialInverse,
) -> SourceMap:
    """Map the mean power or phase locking in a box of time and frequency at every source.

    Returns one value of the measure for each source.
    """
    seed, quiet = what.seed(forward), what.baseline and seconds(what.baseline)
    with stage(0, 0.2):
        evoked, band = what.trials(data, trials)
    with stage(0.2, 0.7):
        imager = options.imager(evoked, forward, options.inverse(forward))
    begin, end = float(evoked.start), float(evoked.times[-1])
    times = seconds(span) if span else (max(begin, 0) if end > 0 else begin, end)
    box = imager.box(times, band, what.turns)
    with stage(0.7, 1):
        found = maps.map_of(box, forward, times, band, what.measure, seed, quiet)
    return imager.described(found)
