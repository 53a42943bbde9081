"""The parameters that the beamformers share."""

from typing import Annotated, Literal

from workbench import api

Span = tuple[float, float]
FROM_TO = ("from", "to")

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
        blank="after 0, or all of a recording",
        label="Active span",
    ),
]
Control = Annotated[
    Span | None,
    api.Param(
        "Map the change from this span in per cent, through filters that both spans share.",
        "ms",
        parts=FROM_TO,
        blank="no contrast",
        label="Control span",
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
    api.Param(
        "Give values over the noise that each filter passes, or in nAm, which favours depth.",
        label="Values",
        titles={"noise": "Relative to noise", "none": "Currents (nAm)"},
    ),
]
Orientation = Annotated[
    Literal["strongest", "normal"],
    api.Param(
        "Each source lies where its power over noise is largest, or along the normal.",
        titles={"normal": "Normal to the cortex"},
    ),
]
Loading = Annotated[
    float | None,
    api.Param(
        "The regularisation, relative to the mean power. More is smoother, and forgives more "
        "error in the forward model. By default what the strongest source needs, and at least 5.",
        "%",
        minimum=0.001,
        maximum=1000,
        blank="auto",
        label="Regularisation",
    ),
]


@api.parameter_group()
class TrialNoise(api.CentredNoiseOptions):
    """The noise that LCMV takes as its unit."""

    noise: Annotated[
        Literal["auto", "fixed", "baseline"] | api.Covariance,
        api.Param(
            "auto measures it in trials or an average, and is fixed for a continuous recording. "
            "Or 5 fT/cm, 20 fT and 0.2 µV; the covariance of the trials' baselines; or a "
            "covariance.",
            formerly=lambda given: "baseline" if given["noise"] == "auto" else "fixed",
            titles={
                "auto": "Automatic (measured)",
                "fixed": "Fixed levels",
                "baseline": "From the baselines",
            },
        ),
    ] = "auto"


@api.parameter_group()
class BandNoise(api.CentredNoiseOptions):
    """The noise that DICS takes as its unit."""

    noise: Annotated[
        Literal["auto", "fixed"] | api.Covariance,
        api.Param(
            "auto is fixed, 5 fT/cm, 20 fT and 0.2 µV, since noise from the same data would hold "
            "a steady rhythm. Or a covariance, such as an empty room's.",
            titles={"fixed": "Fixed levels"},
        ),
    ] = "auto"


@api.parameter_group()
class LcmvTrials(api.TrialChoice):
    """The trials that LCMV adapts to. Without any, a recording is taken as continuous."""

    event: api.OptionalEvent = ()
    window: api.OptionalWindow = None


@api.parameter_group(("orientation", "loading"))
class FilterOptions(api.ChannelChoice):
    """How the spatial filters are made, and from which channels."""

    orientation: Orientation = "strongest"
    loading: Loading = None
