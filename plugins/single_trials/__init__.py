"""Single-trial analysis

Virtual sensors and regional activation curves trial by trial, their signal and noise power,
latencies and amplitudes, and their relation to behaviour.
"""

from . import files, report
from .behaviour import compare_behaviour
from .extraction import trial_waveforms, virtual_sensor
from .joining import join_behaviour
from .measures import trial_peaks, trial_power
from .records import BehaviourComparison, Psychometric, SingleTrials

API_VERSION = "1.1"

__all__ = [
    "BehaviourComparison",
    "Psychometric",
    "SingleTrials",
    "compare_behaviour",
    "files",
    "join_behaviour",
    "report",
    "trial_peaks",
    "trial_power",
    "trial_waveforms",
    "virtual_sensor",
]
