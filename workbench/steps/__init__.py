"""The built-in steps: thin declarations over `core` and `io`, in ms, mm, fT and Hz.

Importing this package registers them.
"""

from workbench.steps.anatomy import coregistration, segmentation
from workbench.steps.cleaning import artefacts, chain, head_movement, ica, sss, sss_bad_channels
from workbench.steps.clinical import report
from workbench.steps.clinical.mapping import protocols
from workbench.steps.clinical.spikes import detection
from workbench.steps.clinical.spikes import fit as spikes_fitting
from workbench.steps.clinical.spikes import review as spikes
from workbench.steps.clinical.surgery import navigator, structures
from workbench.steps.dipoles import accuracy, fit, models, review
from workbench.steps.forward import field_maps, head_models, sources
from workbench.steps.imaging import estimates, group, image, mce, regions, resolution
from workbench.steps.signal import adjustments, arithmetic, averaging, events, files, quality
from workbench.steps.spectral import (
    cluster_tests,
    coherence,
    cortex,
    phase_locking,
    spectra,
    time_frequency,
    tse,
)

__all__ = [
    "adjustments",
    "arithmetic",
    "artefacts",
    "averaging",
    "cleaning",
    "cluster_tests",
    "coherence",
    "coregistration",
    "dipole_accuracy",
    "dipole_models",
    "dipoles",
    "estimates",
    "events",
    "field_maps",
    "files",
    "find_spikes",
    "group",
    "head",
    "head_movement",
    "ica",
    "imaging",
    "minimum_current",
    "navigator",
    "phase_locking",
    "protocols",
    "quality",
    "regions",
    "report",
    "resolution",
    "review",
    "segmentation",
    "sources",
    "spectra",
    "spectral_imaging",
    "spikes",
    "spikes_fitting",
    "sss",
    "sss_bads",
    "structures",
    "time_frequency",
    "tse",
]
