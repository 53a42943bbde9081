"""The source montage."""

from typing import Annotated

from workbench.core.clinical.sources.montage import montage_of
from workbench.core.data import Recording
from workbench.core.data.modalities import modality_of, with_kinds
from workbench.core.forward.forward_model import known_rows
from workbench.steps.clinical.sources.placing import mni_to_head, writable
from workbench.steps.forward.head_models import HeadOptions
from workbench.steps.parameters.channels import (
    ChannelChoice,
    modelled_rows,
    without_broken_channels,
)
from workbench.steps.parameters.common import Lowpass
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step


def _label(montage: Recording) -> str:
    mixture = montage.source.currents.source  # type: ignore[attr-defined]
    return with_kinds("Source montage", modality_of(mixture.recording.sensors, mixture.rows))


@step("Source montage", menu="Clinic", label=_label)
def source_montage(
    recording: Annotated[Recording, Param("The recording to read by regions of the brain.")],
    highpass: Annotated[
        float, Param("Remove what is slower than this.", "Hz", "High-pass", 0.3)
    ] = 3,
    lowpass: Lowpass = 70,
    *,
    chosen: ChannelChoice,
    conductor: HeadOptions,
) -> Recording:
    """Turn MEG, EEG or both into the currents of 29 regions of the brain, to read on one page.

    Return a recording with one trace for each region, in A·m, which is computed as it is read.
    The largest trace tells the region and the side of a spike. It is no substitute for a fit.
    """
    recording = without_broken_channels(chosen.marked(recording), None, chosen.channels)
    sensors = recording.sensors
    rows = known_rows(sensors, modelled_rows(sensors, chosen.channels))
    head = conductor.head_model(sensors, rows)
    placement = mni_to_head(head, sensors, rows)
    montage = montage_of(recording, rows, head.conductor, placement, (highpass, lowpass))
    return writable(montage, recording)
