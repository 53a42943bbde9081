"""Independent component analysis, and the removal of components."""

from collections.abc import Sequence
from typing import Annotated, Literal

from workbench.core.cleaning.ica.decomposition import USUAL_COUNT, find_components
from workbench.core.cleaning.ica.removal import without_components
from workbench.core.data import Recording
from workbench.core.data.components import Components
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note, warn
from workbench.study.steps.parameter import Param
from workbench.study.steps.relevance import only_with
from workbench.study.steps.step import Place, step


@step(
    "Independent components (ICA)",
    menu="Clean",
    place=Place.COMPONENTS,
    label=lambda found: f"ICA: {len(found)} components, {len(found.suggested)} suggested",
    version=2,
)
def ica(
    recording: Recording,
    components: Annotated[
        int | None,
        Param(
            f"How many to find. By default {USUAL_COUNT}, or fewer if the data are short.",
            minimum=2,
            blank="30, or fewer",
        ),
    ] = None,
    random_seed: Annotated[
        int, Param("The same seed gives the same components.", minimum=0, maximum=2**32 - 1)
    ] = 0,
    highpass: Annotated[
        float, Param("Learn from what is faster than this.", "Hz", "High-pass", 0.1, advanced=True)
    ] = 1.0,
    lowpass: Annotated[
        float, Param("Learn from what is slower than this.", "Hz", "Low-pass", 20, advanced=True)
    ] = 40.0,
    of: Annotated[
        Literal["auto", "meg", "eeg", "both"],
        Param(
            "What to decompose. By default both, each apart, if they have enough channels.",
            label="Channels",
            advanced=True,
            formerly=lambda _: "meg",
            titles={"both": "MEG and EEG"},
        ),
    ] = "auto",
) -> Components:
    """Split MEG and EEG into independent components, and suggest the heart's and the eyes'.

    Bad channels and bad spans are left out. Of a long recording, ten minutes spread over its length
    are used. The recording does not change until components are removed. Returns the components,
    with the suggestions.
    """
    if highpass >= lowpass:
        raise InputError(
            f"The high-pass ({highpass:g} Hz) must be below the low-pass ({lowpass:g} Hz)."
        )
    modality = None if of == "auto" else of
    return find_components(recording, components, (highpass, lowpass), random_seed, modality)


def _removal_label(recording: Recording) -> str:
    names = [each.name.replace("ICA ", "#", 1) for each in recording.sensors.removed_components]
    return f"ICA removed: {listing(names, 4)}" if names else "No component removed"


@step(
    "Remove components",
    menu="Clean",
    adjusts=True,
    place=Place.COMPONENTS,
    label=_removal_label,
    version=2,
)
def remove_components(
    recording: Recording,
    components: Annotated[
        Components | None, Param("Those that ICA found, or their .ica file.", blank="found now")
    ] = None,
    remove: Annotated[
        Sequence[int],
        Param(
            "Their numbers, from 1. By default the suggested ones.",
            blank="those suggested",
            personal=True,
            otherwise="recomputed",
        ),
    ] = (),
    chosen_in: Annotated[
        str | None,
        Param(
            "The identity of the components that the numbers refer to. If ICA has since given "
            "others, the suggested ones are removed instead.",
            blank="the present components",
            advanced=True,
            personal=True,
            otherwise="recomputed",
            label="Numbers refer to",
        ),
        only_with("The suggested components are removed.", remove=True),
    ] = None,
) -> Recording:
    """Subtract independent components from MEG and EEG, as the samples are read.

    Their field patterns stay with the data, so that source models allow for the removal. Returns
    the recording without the components.
    """
    components = ica(recording) if components is None else components
    if remove and chosen_in and chosen_in != components.identity:
        warn(
            f"ICA has been run again since components {listing(remove)} were chosen, and the "
            "numbers have changed. The suggested components are removed instead: check them."
        )
        remove = ()
    if not (remove or components.suggested):
        note("No component looks like the heart or the eyes, so none is removed.")
    return without_components(recording, components, remove or components.suggested)
