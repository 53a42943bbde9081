"""The built-in steps: thin declarations over `core` and `io`, in ms, mm, fT and Hz.

Importing this package registers them.
"""

from workbench.steps import (
    adjustments,
    arithmetic,
    averaging,
    coregistration,
    dipole_accuracy,
    dipole_models,
    dipoles,
    estimates,
    events,
    field_maps,
    files,
    head,
    imaging,
    minimum_current,
    quality,
    regions,
    resolution,
    review,
    segmentation,
    sources,
    time_frequency,
    tse,
)

__all__ = [
    "adjustments",
    "arithmetic",
    "averaging",
    "coregistration",
    "dipole_accuracy",
    "dipole_models",
    "dipoles",
    "estimates",
    "events",
    "field_maps",
    "files",
    "head",
    "imaging",
    "minimum_current",
    "quality",
    "regions",
    "resolution",
    "review",
    "segmentation",
    "sources",
    "time_frequency",
    "tse",
]
