"""What a form calls a step's choices, and what it says of an input that the study lacks."""

from typing import Any

from workbench import api
from workbench.study.steps.parameter import Parameter

_NAMES = (
    *("BEM-1", "BEM-3", "dB", "dSPM", "FDR", "FOCUSS", "ICA", "L-curve", "LORETA", "MCE", "MFT"),
    *("MNE", "MNI", "Morlet", "Otaniemi", "PCA", "PLF", "PLV", "RAP", "RMS", "sLORETA", "SNR"),
    *("SSS", "STFT", "tSSS", "Vectorview", "Welch", "wPLI"),
)
_TITLES = {name.lower(): name for name in _NAMES}
_USUAL_MAKERS: dict[type, api.Step[Any]] = {
    api.Averages: api.average,
    api.Events: api.find_events,
    api.Dipoles: api.fit_dipole,
    api.Forward: api.forward,
    api.SourceEstimate: api.image,
    api.Spikes: api.find_spikes,
}


def choice_title(choice: str) -> str:
    """Only the case differs from the command line's spelling."""
    return _TITLES.get(choice, choice)


def lacking(parameter: Parameter) -> str:
    """Names the step that makes the input: the usual one, or the only one."""
    usual = [_USUAL_MAKERS[kind] for kind in parameter.inputs if kind in _USUAL_MAKERS]
    makers = usual[:1] or [
        step
        for step in list(api.STEPS.values())
        if step.menu and not step.adjusts and step.returns in parameter.inputs
    ]
    whose = "this run" if {api.Spikes, api.HeadPositions} & {*parameter.inputs} else "the study"
    needs = f"{parameter.label}: {whose} has nothing that fits. Open a file first"
    if len(makers) != 1 or api.Recording in parameter.inputs:
        return f"{needs}."
    return f"{needs}, or use {makers[0].menu} > {makers[0].title}."
