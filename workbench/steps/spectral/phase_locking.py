"""Phase locking between sensors, regions or dipoles, and its contrast between conditions."""

from collections.abc import Sequence
from typing import Annotated, Literal

from workbench.core.data import Averages, Evoked
from workbench.core.data.coupling import PhaseLocking
from workbench.core.errors import InputError
from workbench.core.feedback import stage
from workbench.core.signal.trial_sets import trial_sets
from workbench.core.spectral.coupling import phase_locking as core
from workbench.steps.parameters.common import RandomSeed, Span
from workbench.steps.parameters.rhythms import Frequencies, WaveletOptions
from workbench.steps.parameters.signals import SignalChoice
from workbench.steps.parameters.trials import LimitedTrialChoice, TrialSource
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with
from workbench.study.steps.step import step

_FOR_SOURCES = only_with("This is for regions and dipoles.", regions=True, dipoles=True)

_SHUFFLES = {"family-wise": 199, "fdr": 999, "none": 199}

SeedSignal = Annotated[
    str | None,
    Param(
        "Pair this channel, region or dipole with each of the others. Without it all pairs are "
        f"taken; among more than {core.MOST_SENSORS_IN_PAIRS} sensors the strongest response is "
        "the seed.",
        suggest="channel",
        blank="automatic",
    ),
]
Measure = Annotated[
    Literal["plv", "imaginary", "wpli"],
    Param(
        "What is tested: the phase-locking value; or imaginary coherence or the weighted phase-lag "
        "index, which field spread cannot cause.",
        titles={"plv": "Phase-locking value", "imaginary": "Imaginary coherence"},
    ),
]
Correction = Annotated[
    core.Correction,
    Param(
        "Over all pairs, frequencies and times: for any false positive, or for their share.",
        titles={
            "family-wise": "Family-wise error",
            "fdr": "False discovery rate",
            "none": "Uncorrected",
        },
    ),
]
LockingAlpha = Annotated[
    float,
    Param(
        "The level of significance.",
        minimum=1e-4,
        maximum=0.5,
        advanced=True,
        label="Significance level",
    ),
]
ShuffleCount = Annotated[
    int | None,
    Param(
        "How often the trials are shuffled.",
        minimum=19,
        maximum=20_000,
        blank="199, or 999 for FDR",
        advanced=True,
    ),
]
TimeStep = Annotated[
    float | None,
    Param("Between the times that are kept.", "ms", minimum=0, blank="automatic", advanced=True),
]


@parameter_group(
    (
        *(
            "frequencies",
            "cycles",
            "channels",
            "seed",
            "measure",
            "correction",
            "regions",
            "forward",
        ),
        *("dipoles", "noise", "head", "snr", "alpha", "shuffles", "random_seed", "top_cycles"),
    )
)
class LockingOptions(SignalChoice, WaveletOptions):
    """The signals and the wavelets of phase locking, and its test."""

    frequencies: Frequencies = (8, 44, 2)
    seed: SeedSignal = None
    measure: Measure = "plv"
    correction: Correction = "family-wise"
    alpha: LockingAlpha = 0.05
    shuffles: ShuffleCount = None
    random_seed: RandomSeed = 0
    time_step: TimeStep = None

    def testing(self) -> core.Testing:
        """Return the settings of the test, if they can reach `alpha`."""
        shuffles = self.shuffles or _SHUFFLES[self.correction]
        return core.checked_testing(
            core.Testing(self.measure, shuffles, self.correction, self.alpha, self.random_seed)
        )

    def locking(
        self, sets: list[Evoked], window: Span | None, testing: core.Testing
    ) -> PhaseLocking:
        """Return the locking in one set of trials, or its difference between two."""
        wavelets, time_step = (
            self.wavelets(sets[0], window),
            self.time_step and self.time_step / 1e3,
        )
        with stage(0.1, 0.2):
            signals = self.signals(sets)
        return core.locking_of(sets, signals, self.seed, wavelets, time_step, testing)


@step("Phase locking", menu="Rhythms", label=lambda result: result.title)
def phase_locking(
    data: TrialSource,
    trials: LimitedTrialChoice,
    options: Annotated[LockingOptions, _FOR_SOURCES.of("noise", "find_bad", "through_sss")],
) -> PhaseLocking:
    """Find where sensors, regions or dipoles keep their phase difference from trial to trial.

    Shuffled trials (PLS) tell coupling from common locking to the stimulus. Returns each pair's
    locking over time and frequency, and where it is significant.
    """
    testing = options.testing()
    with stage(0, 0.1):
        sets = [trials.mean(options.unfiltered(data))]
    core.check_counts(sets)
    return options.locking(sets, trials.window, testing)


@step("Phase-locking contrast", menu="Rhythms", label=lambda result: result.title)
def phase_locking_contrast(
    data: TrialSource,
    *,
    trials: LimitedTrialChoice,
    versus: Annotated[
        Sequence[str],
        Param(
            "What is subtracted: other events of a recording, or another condition of averages.",
            suggest="condition",
            blank="must be chosen",
        ),
    ] = (),
    equalise: Annotated[
        bool,
        Param(
            "Leave out evenly spread trials of the larger condition, to match the counts.",
            label="Equalise the numbers of trials",
        ),
    ] = False,
    options: Annotated[LockingOptions, _FOR_SOURCES.of("noise", "find_bad", "through_sss")],
) -> PhaseLocking:
    """Find where phase locking differs between two conditions, by a permutation test.

    Fewer trials give a higher PLV by chance, so unequal counts compare the unbiased PLV². Returns
    each pair's difference over time and frequency, and where it is significant.
    """
    testing, named = options.testing(), isinstance(data, Averages)
    if not versus or (named and len(versus) > 1):
        wanted = "one other condition" if named else "the other events"
        raise InputError(f"A contrast needs two conditions. Give {wanted} as versus.")
    choices = [(trials.event, trials.condition), ((), versus[0]) if named else (versus, None)]
    with stage(0, 0.1):
        sets = trial_sets(options.unfiltered(data), choices, trials.request())
    sets, testing = core.contrasted(sets, equalise, testing)
    return options.locking(sets, trials.window, testing)
