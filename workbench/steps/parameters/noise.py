"""The options by which steps that model sources choose their noise, and the channels to trust."""

from dataclasses import KW_ONLY
from typing import Annotated, Literal

from workbench.core.data import Covariance
from workbench.core.dipoles.noise import NoiseChoice
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param

Noise = Annotated[
    Literal["auto", "fixed", "baseline"] | Covariance,
    Param(
        "auto measures it in the trials, in a recording's quiet spans, or else in the baseline. "
        "Or 5 fT/cm, 20 fT and 0.2 µV; the variances in the baseline; or a covariance.",
        titles={
            "auto": "Automatic (measured)",
            "fixed": "Fixed levels",
            "baseline": "From the baseline",
        },
    ),
]
FindBad = Annotated[
    bool,
    Param(
        "Leave out channels that look broken.",
        label="Find bad channels",
        advanced=True,
        formerly=lambda given: given.get("find_bad", False),
    ),
]


@parameter_group()
class NoiseOptions(NoiseChoice):
    """The parameters that choose a source model's noise, and whether the data are mended first."""

    noise: Noise = "auto"
    _: KW_ONLY
    find_bad: FindBad = True
    through_sss: Annotated[
        bool,
        Param(
            "Pass noise that has had no SSS through that of the data.",
            label="Pass the noise through SSS",
            advanced=True,
            formerly=lambda _: False,
        ),
    ] = True
    remove_offsets: Annotated[
        bool,
        Param(
            "Remove the mean before the stimulus from an average that has offsets and no baseline.",
            advanced=True,
            formerly=lambda _: False,
        ),
    ] = True
