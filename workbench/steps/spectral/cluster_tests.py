"""Whether two conditions differ, corrected over channels, times and frequencies."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from workbench.core.data import Averages, Recording
from workbench.core.data.kinds import KINDS
from workbench.core.data.spectra import ClusterTest
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, stage
from workbench.core.signal.trial_sets import USUAL_WINDOW, Choice, trial_sets
from workbench.core.spectral.cluster_tests import TrialComparison
from workbench.core.statistics.clusters import Permuting
from workbench.steps.parameters.channels import chosen_channels
from workbench.steps.parameters.common import Alpha, FormingP, RandomSeed, Selection, Span, seconds
from workbench.steps.parameters.rhythms import Frequencies, WaveletOptions
from workbench.steps.parameters.trials import LimitedTrialChoice, TrialBaseline, TrialSource
from workbench.steps.signal.events import find_events
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

FirstEvent = Annotated[
    Sequence[str],
    Param(
        "With a recording: the first condition, [NAME=]CODE as in average. Several are pooled.",
        label="Events",
        suggest="event",
        blank="the first of two",
    ),
]
Versus = Annotated[
    Sequence[str],
    Param(
        "What to compare with: events of a recording, or a condition of averages.",
        suggest="event",
        blank="the other one",
    ),
]
Permutations = Annotated[
    int, Param("How many times the trials are shuffled.", minimum=19, maximum=1_000_000)
]
_WAVEFORM_WINDOW = (-0.2, 0.5)


def _two_names(
    known: Sequence[str], first: Sequence[str], second: Sequence[str], parameter: str
) -> tuple[Sequence[str], Sequence[str]]:
    """Of two conditions, those that are not named follow."""
    if first and second:
        return first, second
    named = {each.rpartition("=")[2].strip().casefold() for each in (*first, *second)}
    left = [[name] for name in known if name.casefold() not in named]
    if len(known) != 2 or len(left) != (1 if named else 2):
        raise InputError(
            f"A test needs two conditions, and the data have {listing(known) or 'none'}. Name one "
            f"in {parameter} and the other in versus."
        )
    return first or left.pop(0), second or left.pop(0)


@parameter_group()
class ComparedTrials(LimitedTrialChoice):
    """The two conditions of a test."""

    event: FirstEvent = ()
    versus: Versus = ()

    def choices(self, data: Recording | Averages) -> list[Choice]:
        """Return both conditions. If the data have just two, they need not be named."""
        event, condition, versus = self.event, self.condition, self.versus
        if isinstance(data, Averages):
            if len(versus) > 1:
                raise InputError(
                    "With averages, versus is one condition. Quote a name with spaces."
                )
            both = _two_names(data.names, [condition] if condition else [], versus, "condition")
            return [(event, name) for (name,) in both]
        found = None if event and versus else self.events or find_events(data)
        codes = [str(code) for code in found.histogram()] if found is not None else []
        return [(each, condition) for each in _two_names(codes, event, versus, "event")]


@parameter_group()
class ClusterOptions:
    """The channels of a test, and how it finds its clusters and their p."""

    channels: Selection = ()
    permutations: Permutations = 1000
    alpha: Alpha = 0.05
    forming_p: FormingP = 0.05
    random_seed: RandomSeed = 0

    def comparison(
        self, data: Recording | Averages, trials: ComparedTrials, longest: Span = USUAL_WINDOW
    ) -> TrialComparison:
        """Return the trials of both conditions, on the first type among the channels."""
        if (self.permutations + 1) * self.alpha < 1 - 1e-9:
            raise InputError(
                f"{self.permutations} permutations cannot give a p of {self.alpha:g}. Use "
                f"{1 / self.alpha:.0f} or more."
            )
        permuting = Permuting(self.permutations, self.alpha, self.forming_p, self.random_seed)
        chosen_channels(data.sensors, self.channels)  # Refuses before the long work.
        choices = trials.choices(data)
        with stage(0, 0.2):
            first, second = trial_sets(data, choices, trials.request(longest))
        rows = chosen_channels(first.sensors, self.channels)
        kinds = np.array(data.sensors.kinds)[rows]
        kind = next(each for each in KINDS if each in kinds)
        if self.channels and (kinds != kind).any():
            used = data.sensors.title(kind).lower()
            note(f"A test takes one type of channel: the {used} were used.")
        return TrialComparison(first, second, rows[kinds == kind], permuting)


@parameter_group()
class ClusterWavelets(WaveletOptions):
    frequencies: Frequencies = (6, 44, 2)


@step("Cluster test of waveforms", menu="Statistics", label=lambda result: result.title)
def cluster_test(
    data: TrialSource,
    *,
    trials: ComparedTrials,
    baseline: TrialBaseline = None,
    test: ClusterOptions,
) -> ClusterTest:
    """Test whether two conditions' waveforms differ, over all channels of a type and all times.

    Planar gradiometers are used if the selection has any, else magnetometers, else EEG. Returns
    both means, Student's t, and the clusters with their corrected p.
    """
    compared = test.comparison(data, trials, _WAVEFORM_WINDOW)
    return compared.of_waveforms(baseline and seconds(baseline))


@step("Cluster test of power", menu="Statistics", label=lambda result: result.title)
def tfr_cluster_test(
    data: TrialSource,
    *,
    trials: ComparedTrials,
    options: ClusterWavelets,
    decimate: Annotated[
        int | None,
        Param(
            "Keep one sample in so many.",
            minimum=1,
            blank="one every 20 ms",
            advanced=True,
            label="Keep 1 sample in",
        ),
    ] = None,
    test: ClusterOptions,
) -> ClusterTest:
    """Test whether two conditions' power differs, over channels, times and frequencies.

    Single trials' wavelet power is compared in dB. Pairs of planar gradiometers are used if the
    selection has any, else magnetometers, else EEG. Returns both means, Student's t, and the
    clusters with their corrected p.
    """
    compared = test.comparison(options.unfiltered(data), trials)
    return compared.of_power(options.wavelets(compared.first, trials.window), decimate)
