"""The parameters that the beamformers share."""

from typing import Annotated, Literal

from workbench import api

Span = tuple[float, float]
FROM_TO = ("from", "to")
LOADING = 5

Data = Annotated[
    api.Recording | api.Averages,
    api.Param("A recording, or averages. Those made here bring their accepted trials."),
]
Active = Annotated[
    Span | None,
    api.Param(
        "The filters adapt to this span. By default the time after 0, or all of a recording.",
        "ms",
        parts=FROM_TO,
        blank="auto",
    ),
]
Control = Annotated[
    Span | None,
    api.Param(
        "Map the change from this span in per cent, through filters that both spans share.",
        "ms",
        parts=FROM_TO,
        blank="no contrast",
    ),
]
Baseline = Annotated[
    Span | None,
    api.Param(
        "Remove each trial's mean over this span. By default that of the averages, or the time "
        "before 0.",
        "ms",
        parts=FROM_TO,
        blank="auto",
    ),
]
TrialNoise = Annotated[
    Literal["auto", "fixed"] | api.Covariance,
    api.Param(
        "The covariance of the trials' baselines if there are any, or else fixed; 5 fT/cm and "
        "20 fT; or a covariance."
    ),
]
BandNoise = Annotated[
    Literal["fixed"] | api.Covariance,
    api.Param("5 fT/cm and 20 fT, or a covariance such as an empty room's."),
]
DataCovariance = Annotated[
    api.Covariance | None,
    api.Param(
        "Adapt the filters to this covariance of the data instead of the active span.",
        label="Data covariance",
        blank="from the data",
        advanced=True,
    ),
]
Normalisation = Annotated[
    Literal["noise", "none"],
    api.Param("In units of the noise that each filter passes, or in nAm, which favours depth."),
]
Orientation = Annotated[
    Literal["strongest", "normal"],
    api.Param("Each source lies where its power over noise is largest, or along the normal."),
]
Loading = Annotated[
    float,
    api.Param(
        "The regularisation, relative to the mean power. More is smoother, and forgives more "
        "error in the forward model.",
        "%",
        minimum=0.001,
        maximum=1000,
    ),
]
