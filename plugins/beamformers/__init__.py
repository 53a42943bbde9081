"""Beamformers

LCMV images, power maps and virtual channels, and DICS maps of power and coherence.
"""

from .channels import VirtualChannels, virtual_channels
from .dics_steps import dics, dics_coherence
from .lcmv_steps import lcmv, lcmv_power
from .results import channel_facts, channel_section

API_VERSION = "1.1"

__all__ = [
    "VirtualChannels",
    "channel_facts",
    "channel_section",
    "dics",
    "dics_coherence",
    "lcmv",
    "lcmv_power",
    "virtual_channels",
]
