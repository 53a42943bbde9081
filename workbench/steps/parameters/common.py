"""Parameters that several steps share, and the change to SI units."""

from collections.abc import Sequence
from typing import Annotated

from workbench.core.data import Averages, Evoked, Recording
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import not_with

Span = tuple[float, float]
FROM_TO = ("from", "to")

Highpass = Annotated[
    float | None, Param("Remove what is slower than this.", "Hz", "High-pass", 0, blank="off")
]
Lowpass = Annotated[
    float | None, Param("Remove what is faster than this.", "Hz", "Low-pass", 0, blank="off")
]
ConditionName = Annotated[
    str | None,
    Param("The average to use, if there are several.", suggest="condition", blank="the only one"),
    not_with("A recording has no conditions.", data=Recording),
]
Baseline = Annotated[
    Span | None,
    Param("First remove each channel's mean over this span.", "ms", parts=FROM_TO, blank="as is"),
]
RecordingSpan = Annotated[
    Span | None,
    Param("The part of the recording.", "ms", parts=FROM_TO, blank="the whole recording"),
]
Selection = Annotated[
    Sequence[str],
    Param(
        "Regions (Left, Right-temporal), channel names or patterns; a type (grad, mag) narrows "
        "them. All by default.",
        suggest="selection",
        blank="all",
    ),
]
ModelledChannels = Annotated[
    Sequence[str],
    Param(
        "meg, eeg, or both; by default MEG if there is any. Regions (Left, Right-temporal), "
        "channel names, patterns and types (grad, mag) narrow them.",
        suggest="modelled",
        blank="all MEG, else EEG",
    ),
]
BadChannels = Annotated[
    Sequence[str],
    Param(
        "Channels to leave out as bad.",
        label="Bad channels",
        suggest="channel",
        personal=True,
        otherwise="recomputed",
        blank="as marked",
    ),
]
RandomSeed = Annotated[
    int, Param("The same number gives the same random draws.", minimum=0, advanced=True)
]
Alpha = Annotated[
    float,
    Param(
        "A cluster with this p or less is significant.",
        minimum=1e-6,
        maximum=0.5,
        label="Significance level",
    ),
]
FormingP = Annotated[
    float,
    Param(
        "Points whose own two-sided p is below this make the clusters.",
        label="Cluster-forming p",
        minimum=1e-9,
        maximum=0.5,
        advanced=True,
    ),
]


def seconds(span: Span) -> Span:
    return span[0] / 1e3, span[1] / 1e3


def prepared(
    averages: Averages, condition: str | None, baseline: Span | None, bad: Sequence[str]
) -> Evoked:
    """One condition, with more bad channels and a baseline if they are given."""
    evoked = averages.condition(condition)
    if bad:
        evoked = evoked.with_sensors(evoked.sensors.with_bads(split_names(bad)))
    return evoked.with_baseline(seconds(baseline)) if baseline else evoked


def split_names(texts: Sequence[str]) -> list[str]:
    """Return the names in `texts`, each of which may hold several between commas."""
    return [name.strip() for text in texts for name in text.split(",") if name.strip()]
