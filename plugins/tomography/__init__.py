"""Magnetic field tomography and FOCUSS

Iteratively reweighted estimates of the current in a volume, on averages and on single trials.
"""

from . import presenting
from .steps import tomography, tomography_trials, train_depth_weight
from .training import DepthTraining

API_VERSION = "1.1"

__all__ = [
    "API_VERSION",
    "DepthTraining",
    "presenting",
    "tomography",
    "tomography_trials",
    "train_depth_weight",
]
