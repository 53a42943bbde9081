"""The parameters that the plugin's steps share."""

from collections.abc import Sequence
from typing import Annotated

from workbench import api

from .model import Model, model_of

Span = tuple[float, float]
FROM_TO = ("from", "to")
LENGTH, STRIDE, HARMONICS, TREND, WINDOW = 1000, 250, 2, 1, (-3000, 3000)

Frequencies = Annotated[Sequence[float], api.Param("All the tags, such as 12 15.", "Hz")]
Length = Annotated[
    float,
    api.Param(
        "Each fitted window's length. Longer has less noise, but blurs time.",
        "ms",
        "Window length",
        1,
    ),
]
Stride = Annotated[
    float,
    api.Param("The time from one fitted window to the next.", "ms", minimum=1, label="Window step"),
]
Part = Annotated[
    Span | None, api.Param("The part of the recording.", "ms", parts=FROM_TO, blank="all")
]
Nuisance = Annotated[
    Sequence[float],
    api.Param(
        "Other steady frequencies to fit, beside the mains.",
        "Hz",
        advanced=True,
        label="Other frequencies",
        blank="the mains only",
    ),
]
Harmonics = Annotated[
    int,
    api.Param(
        "Fit the tags' multiples up to this as nuisance terms; 1 is none.",
        minimum=1,
        maximum=10,
        advanced=True,
    ),
]
Trend = Annotated[
    int,
    api.Param(
        "The degree of the drift in a window: 0 is an offset, 1 a line.",
        minimum=0,
        maximum=5,
        advanced=True,
        label="Degree of drift",
    ),
]
Reject = Annotated[
    bool, api.Param("Leave out windows that hold an artefact.", label="Reject artefacts")
]
Window = Annotated[
    Span, api.Param("The fitted windows' centres around each report.", "ms", parts=FROM_TO)
]
Percepts = Annotated[
    Sequence[str],
    api.Param(
        "The reports of each percept, as [NAME=]CODE: Vase=1, then Faces=2.",
        label="Events",
        suggest="event",
        blank="every code",
    ),
]
Reports = Annotated[
    api.Events | None,
    api.Param(
        "The reports; by default the trigger channel's.", blank="from triggers", advanced=True
    ),
]


@api.parameter_group()
class FitOptions:
    """What is fitted beside the tags, and whether windows with artefacts go."""

    reject: Reject = True
    nuisance: Nuisance = ()
    harmonics: Harmonics = HARMONICS
    trend: Trend = TREND

    def model(self, recording: api.Recording, tags: Sequence[float], length: float) -> Model:
        """Return the linear model of the `tags` (Hz) in a window of `length` (ms)."""
        return model_of(recording, tags, length / 1e3, self.nuisance, self.harmonics, self.trend)
