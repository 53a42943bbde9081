"""The parameters with which a step takes trials, from a recording or from averages made here."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Annotated, Any, Literal

from workbench.core.data import Averages, Events, Evoked, Recording
from workbench.core.data.kinds import KINDS
from workbench.core.signal.trial_sets import USUAL_WINDOW, TrialRequest, trial_sets
from workbench.steps.parameters.common import FROM_TO, ConditionName, Span, seconds
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with

TrialSource = Annotated[
    Recording | Averages, Param("A recording, or averages made here, for their accepted trials.")
]
Event = Annotated[
    Sequence[str],
    Param(
        "With a recording: the trials' event, [NAME=]CODE as in average. Several are pooled.",
        label="Events",
        suggest="event",
        blank="the only code",
    ),
]
Conditions = Annotated[
    Sequence[str],
    Param(
        "One for each condition: [NAME=]CODE, several codes (Left=1,2), or a conditional one "
        "('Target=1 after 2 within 1100', in ms; also 'before'). The name of events or the "
        "label of annotations may stand for a code. Stored trials may be chosen by their metadata "
        "('Fast=rt < 0.4 and side == left'). By default each code is one.",
        label="Conditions",
        suggest="event",
        blank="each code",
    ),
]
ByColumn = Annotated[
    str | None,
    Param(
        "With stored trials: make a condition of each value in this column of their metadata.",
        label="By column",
        suggest="column",
        blank="not used",
    ),
]
AverageWindow = Annotated[
    Span | None,
    Param(
        "The span around each event. By default -200 to 500, or that of stored trials.",
        "ms",
        parts=FROM_TO,
        blank="-200 to 500, or as stored",
        label="Trial window",
    ),
]
TrialWindow = Annotated[Span, Param("The span around each event.", "ms", parts=FROM_TO)]
FittedWindow = Annotated[
    Span | None,
    Param(
        "The span around each event. By default it stops short of the events before and after.",
        "ms",
        parts=FROM_TO,
        blank="clear of other events",
        label="Trial window",
    ),
]
TrialBaseline = Annotated[
    Span | None,
    Param("Each trial's mean over this span is removed.", "ms", parts=FROM_TO, blank="up to 0"),
]
STIMULI = Param(
    "The events; by default those of the trigger channel.", blank="from triggers", advanced=True
)
GivenEvents = Annotated[Events | None, STIMULI]
Reject = Annotated[
    bool, Param("Leave out what holds an artefact, by its amplitude.", label="Reject artefacts")
]
Limits = Annotated[
    Literal["auto", "fixed"],
    Param(
        "Limits that suit these data; or 3000 fT/cm, 5000 fT and 200 µV of EOG, for the trials of "
        "a recording alone.",
        label="Rejection limits",
        advanced=True,
        formerly=lambda _: "fixed",
        titles={"fixed": "Fixed limits"},
    ),
    only_with("Artefacts are not rejected.", reject=True),
]
AsFiltered = Annotated[
    bool,
    Param(
        "Analyse the data as they are filtered, even at frequencies that the filter removes.",
        advanced=True,
        formerly=lambda _: True,
        label="Keep the recording's filter",
    ),
]
"""The `event` and the `condition` that choose some trials."""


_FIXED_LIMITS = {"grad": 3000, "mag": 5000, "eog": 200}


def limits_of(limits: str) -> dict[str, Any]:
    """Return the arguments of `average` that a choice of `Limits` stands for."""
    return {f"reject_{kind}": limit for kind, limit in _FIXED_LIMITS.items() if limits == "fixed"}


def limits_in_si(**limits: float | None) -> dict[str, float]:
    """Return the limits that are set, by channel type, from fT/cm, fT and µV in SI units."""
    return {kind: limit / KINDS[kind].per_si for kind, limit in limits.items() if limit}


@parameter_group()
class TrialChoice:
    """Which trials a step takes, of a recording or of averages, and whether artefacts go."""

    event: Event = ()
    condition: ConditionName = None
    window: FittedWindow = None
    _: KW_ONLY
    events: GivenEvents = None
    reject: Reject = True

    def request(self, longest: Span = USUAL_WINDOW) -> TrialRequest:
        """Return how to cut the trials, in SI units. `longest` (s) bounds an automatic window."""
        window = self.window and seconds(self.window)
        return TrialRequest(window, self.events, self.reject, longest=longest)

    def mean(self, data: Recording | Averages, longest: Span = USUAL_WINDOW) -> Evoked:
        """Return the trials' mean, with no baseline. Its `epochs` are the single trials."""
        return trial_sets(data, [(self.event, self.condition)], self.request(longest))[0]


@parameter_group()
class LimitedTrialChoice(TrialChoice):
    """`TrialChoice` with a choice of the rejection limits."""

    _: KW_ONLY
    limits: Limits = "auto"

    def request(self, longest: Span = USUAL_WINDOW) -> TrialRequest:
        limits = limits_in_si(**_FIXED_LIMITS) if self.limits == "fixed" else None
        return replace(super().request(longest), limits=limits)


def trials_of(
    data: Recording | Averages,
    event: Sequence[str],
    condition: str | None,
    window: Span | None,
    events: Events | None = None,
    reject: bool = True,
    limits: Literal["auto", "fixed"] = "auto",
) -> Evoked:
    """Cut the trials of some events of a recording, or of one condition of averages.

    Returns their mean over `window` (ms), with no baseline; its `epochs` are the trials. Without a
    window it is -500 to 1000 ms, or as much of that as lies between the events.
    """
    chosen = LimitedTrialChoice(
        event, condition, window, events=events, reject=reject, limits=limits
    )
    return chosen.mean(data)
