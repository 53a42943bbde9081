"""Frequency tagging

The amplitude and phase of known stimulation frequencies over time, their maps on the sensors and
the cortex, and their balance around reported perceptual switches.
"""

from . import files, report
from .channels import tag_amplitudes, tag_balance
from .cortex import tag_image, tag_map
from .results import TagAmplitudes, TagBalance

API_VERSION = "1.1"

__all__ = [
    "TagAmplitudes",
    "TagBalance",
    "files",
    "report",
    "tag_amplitudes",
    "tag_balance",
    "tag_image",
    "tag_map",
]
