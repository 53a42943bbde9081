"""The built-in steps: thin declarations over `core` and `io`, in ms, mm, fT and Hz.

Importing this package registers them.
"""

from importlib import import_module

from workbench.study.steps.step import STEPS

_MODULES = {
    "signal": "files adjustments electrodes events retiming averaging trials arithmetic quality",
    "cleaning": "chain sss references homogeneous_field head_movement artefacts ica",
    "anatomy": "segmentation cortex coregistration",
    "forward": "head_models sources field_maps",
    "dipoles": "fit joint review models accuracy",
    "imaging": "image estimates regions resolution group",
    "spectral": "spectra time_frequency coherence phase_locking cortex rest currents cluster_tests",
    "groups": "between_people",
    "clinical.spikes": "detection review fit",
    "clinical.sources": "montage kurtosis seizures",
    "clinical": "mapping surgery.structures surgery.navigator report",
}
"""In the order of the work, in which menus and `--help` list the steps."""


def _register() -> None:
    names = [f"{__name__}.{at}.{name}" for at, each in _MODULES.items() for name in each.split()]
    for name in names:
        import_module(name)
    for name in names:  # A module may have imported a later one.
        for step in [each for each in STEPS.values() if each.function.__module__ == name]:
            STEPS[step.name] = STEPS.pop(step.name)


_register()
