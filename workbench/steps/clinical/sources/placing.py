"""The anatomy in which a recording's currents are placed, with or without an MRI."""

from dataclasses import replace

from workbench.core.anatomy.frames import MNI305_TO_MNI152
from workbench.core.data import Array, Recording, Sensors, Transform
from workbench.core.forward.heads.for_eeg import template_around
from workbench.core.forward.heads.model import HeadModel
from workbench.io.anatomy.template import template_shells
from workbench.io.fif.sensors import with_header_of_sources


def mni_to_head(head: HeadModel, sensors: Sensors, rows: Array) -> Transform:
    """Return where the standard brain lies: by the MRI, or else by the digitised points."""
    anatomy, head_to_mri = head.anatomy, head.head_to_mri
    if not (anatomy and anatomy.to_mni and head_to_mri):
        shells = replace(template_shells(), to_mni=Transform("mri", "mni", MNI305_TO_MNI152))
        anatomy = template_around(sensors, rows, shells)
        head_to_mri = anatomy.head_to_mri
    assert anatomy.to_mni and head_to_mri
    return head_to_mri.then(anatomy.to_mni).inverse()


def writable(traces: Recording, measured: Recording) -> Recording:
    """Return the `traces` of currents with the header that a FIF file of them needs."""
    return replace(traces, sensors=with_header_of_sources(traces.sensors, measured.sensors))
