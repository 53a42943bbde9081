"""The anatomy in which a recording's currents are placed, with or without an MRI."""

from dataclasses import field, replace
from typing import Annotated

from workbench.core.anatomy.frames import MNI305_TO_MNI152
from workbench.core.anatomy.source_spaces.placing import MARGIN, volume_space
from workbench.core.data import Array, Forward, Recording, Sensors, SourceSpace, Transform
from workbench.core.feedback import stage, warn
from workbench.core.forward.forward_model import forward_model, known_rows
from workbench.core.forward.heads.for_eeg import template_around
from workbench.core.forward.heads.model import HeadModel
from workbench.core.messages import Note
from workbench.io.anatomy.template import template, template_shells
from workbench.io.fif.sensors import with_header_of_sources
from workbench.steps.forward.head_models import HeadOptions
from workbench.steps.parameters.channels import (
    ChannelChoice,
    modelled_rows,
    without_broken_channels,
)
from workbench.steps.parameters.common import Span
from workbench.study.steps.groups import parameter_group
from workbench.study.steps.parameter import Param


def mni_to_head(head: HeadModel, sensors: Sensors, rows: Array) -> Transform:
    """Return where the standard brain lies: by the MRI, or else by the digitised points."""
    anatomy, head_to_mri = head.anatomy, head.head_to_mri
    if not (anatomy and anatomy.to_mni and head_to_mri):
        shells = replace(template_shells(), to_mni=Transform("mri", "mni", MNI305_TO_MNI152))
        anatomy = template_around(sensors, rows, shells)
        head_to_mri = anatomy.head_to_mri
    assert anatomy.to_mni and head_to_mri
    return head_to_mri.then(anatomy.to_mni).inverse()


@parameter_group(("channels", "bad"))
class LatticeOptions(ChannelChoice, HeadOptions):
    """The channels and the head of a search through the whole brain."""

    spacing: Annotated[
        float,
        Param("The distance between the places.", "mm", minimum=4, maximum=20, advanced=True),
    ] = field(default=6, kw_only=True)

    def mended(self, recording: Recording, span: Span | None = None) -> tuple[Recording, Array]:
        """Return the recording with its bad and broken channels marked, and the rows to use."""
        recording = without_broken_channels(self.marked(recording), span, self.channels)
        sensors = recording.sensors
        return recording, known_rows(sensors, modelled_rows(sensors, self.channels))

    def lattice(self, sensors: Sensors, rows: Array, sources: SourceSpace | None = None) -> Forward:
        """Return the forward model of a lattice in the patient's skull, or else the template's.

        Given the `sources` of another run of the visit, it has those.
        """
        with stage(0, 0.4):
            head = self.head_model(sensors, rows)
        anatomy, head_to_mri = head.anatomy, head.head_to_mri
        if not (anatomy and head_to_mri and "inner_skull" in anatomy.surfaces):
            anatomy = sources.anatomy if sources else template_around(sensors, rows, template())
            head_to_mri = anatomy.head_to_mri
        assert head_to_mri
        for caveat in filter(None, [Note(anatomy.caveat), sensors.electrode_caveat(rows)]):
            warn(caveat)
        # The patient's brain may reach right up to the template's skull.
        margin = 0.0 if anatomy.is_template and head.adapts else MARGIN
        with stage(0.4, 1):
            sources = sources or volume_space(anatomy, self.spacing / 1e3, margin)
            return forward_model(sensors, sources, head, head_to_mri, margin, rows)


def writable(traces: Recording, measured: Recording) -> Recording:
    """Return the `traces` of currents with the header that a FIF file of them needs."""
    return replace(traces, sensors=with_header_of_sources(traces.sensors, measured.sensors))
