"""MEG beside EEG: their fits side by side, and the skull that reconciles them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

from workbench.core.data import Averages, Dipoles, Recording, Sensors, SkullCalibration
from workbench.core.data.modalities import Modality, modalities, modelled, with_modality
from workbench.core.dipoles.comparison import side_by_side
from workbench.core.dipoles.setup import FitSetup
from workbench.core.dipoles.skull import skull_calibration
from workbench.core.errors import InputError
from workbench.core.signal.excerpts import refuse_latency
from workbench.steps.dipoles.options import FitOptions, ModelOptions
from workbench.steps.parameters.common import ConditionName, prepared
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

_BOTH = ("meg", "eeg")
BothKinds = Annotated[
    Sequence[str],
    Param(
        "Regions (Left, Right-temporal), channel names, patterns and types (grad, mag) narrow the "
        "kind that they belong to.",
        suggest="selection",
        blank="all",
    ),
]


@parameter_group()
class ComparedOptions(FitOptions):
    """The parameters of a fit that always has both MEG and EEG."""

    channels: BothKinds = _BOTH


@parameter_group()
class CalibrationOptions(ModelOptions):
    """The same for a response that calibrates the skull, which so takes no calibration."""

    channels: BothKinds = _BOTH
    skull: ClassVar[None] = None  # type: ignore[misc]


def _check_both(sensors: Sensors, purpose: str) -> None:
    if "both" not in (found := modalities(sensors)):
        lacking = "EEG" if "meg" in found else "MEG"
        raise InputError(f"{purpose} needs MEG and EEG, and these data have no good {lacking}.")


def _compared_label(dipoles: Dipoles) -> str:
    title = f"MEG, EEG and both at {dipoles.time[0] * 1e3:z.0f} ms"
    return ", ".join(filter(None, [title, dipoles.condition]))


@step("Compare MEG and EEG", menu="Dipoles", label=_compared_label, presets=("limits",))
def compare_fits(
    data: Annotated[Averages | Recording, Param("The averages or the recording to fit.")],
    time: Annotated[
        float,
        Param(
            "The nearest sample is fitted. A recording's first sample is at 0.",
            "ms",
            personal="in-recording",
            otherwise="asked",
        ),
    ],
    condition: ConditionName = None,
    *,
    options: ComparedOptions,
) -> Dipoles:
    """Fit one dipole to the MEG, one to the EEG and one to both, side by side.

    Return the three in that order, each with g and the residual of the kinds that it used.
    """
    _check_both(data.sensors, "The comparison")
    refuse_latency(data, time / 1e3)

    def setup(modality: Modality) -> FitSetup:
        channels = with_modality(data.sensors, options.channels, modality)
        return replace(options, channels=channels).setup(data, condition)

    return side_by_side(setup, time / 1e3)


@step(
    "Calibrate the skull",
    menu="Dipoles",
    label=lambda skull: f"Skull: {skull.conductivity:.2g} S/m",
)
def calibrate_skull(
    data: Annotated[Averages, Param("A strong, tangential response in MEG and EEG.")],
    time: Annotated[
        float | None,
        Param(
            "Its peak. By default the strongest that one dipole explains.",
            "ms",
            blank="the strongest peak",
        ),
    ] = None,
    condition: ConditionName = None,
    *,
    options: CalibrationOptions,
) -> SkullCalibration:
    """Find the skull's conductivity at which the EEG of a response agrees with its MEG.

    A study uses it for this patient's EEG from then on; elsewhere, give it as skull. Return the
    conductivity with its uncertainty.
    """
    evoked = prepared(data, condition, options.baseline, options.bad)
    _check_both(sensors := evoked.sensors, "Calibrating the skull")
    rows = modelled(sensors, with_modality(sensors, options.channels, "both"))
    evoked = options.mended(evoked, rows)
    head = options.head_model(evoked.sensors, rows)
    noise = options.for_dipoles(evoked, rows, head)
    return skull_calibration(evoked, rows, head, noise, None if time is None else time / 1e3)
