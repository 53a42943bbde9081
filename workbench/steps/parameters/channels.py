"""The parameters with which a step chooses its channels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from workbench.core.data import Array, Evoked, Recording, Sensors
from workbench.core.data.kinds import MEG
from workbench.core.data.modalities import good_among, modelled, signal_kinds, usual_modality
from workbench.core.data.selection import select
from workbench.core.errors import InputError, listing
from workbench.core.feedback import note
from workbench.core.noise.broken_channels import without_broken_in
from workbench.steps.parameters.common import (
    BadChannels,
    ModelledChannels,
    Span,
    seconds,
    split_names,
)
from workbench.study.steps.groups import parameter_group

Data = TypeVar("Data", Recording, Evoked)


@parameter_group()
class ChannelChoice:
    """Which channels a step uses, and which it leaves out as bad."""

    channels: ModelledChannels = ()
    bad: BadChannels = ()

    def marked(self, data: Data) -> Data:
        """Return the recording or the average with the `bad` channels marked."""
        return replace(data, sensors=data.sensors.with_bads(split_names(self.bad)))


def meg_rows(sensors: Sensors, channels: Sequence[str]) -> Array:
    """Return the rows of the selected MEG channels that are not bad. There must be some."""
    if not len(rows := np.intersect1d(select(sensors, channels), sensors.of_kind(*MEG))):
        raise InputError("No good MEG channel is selected. Select others, or mark fewer bad.")
    return rows


def modelled_rows(sensors: Sensors, channels: Sequence[str]) -> Array:
    """Return the rows of the good channels that a selection gives a source model.

    By default they are MEG where there is any, and else EEG; `["meg", "eeg"]` gives both.
    """
    return good_among(sensors, modelled(sensors, channels))


def good_rows(sensors: Sensors, channels: Sequence[str]) -> Array:
    """Return the rows of the selected channels that are not bad; by default those of MEG."""
    terms = split_names(channels)
    usual: str = "source" if "source" in signal_kinds(sensors) else usual_modality(sensors)
    if usual == "meg" and "misc" in sensors.kinds and not set(MEG) & set(sensors.kinds):
        usual = "misc"  # Plain arrays, and MEG channels that have no position.
    rows = select(sensors, terms or [usual])
    named = {sensors.find(term) for term in terms}
    if bad := [sensors.names[row] for row in rows if row in named and not sensors.good[row]]:
        note(f"Left out, since they are marked bad: {listing(bad)}.")
    if not sensors.good[rows].any():
        raise InputError("Every selected channel is marked bad. Select others.")
    return rows[sensors.good[rows]]


def chosen_channels(sensors: Sensors, channels: Sequence[str]) -> Array:
    """Return the rows of the good channels of a selection; by default the `signal_kinds`."""
    rows = select(sensors, channels) if channels else sensors.of_kind(*signal_kinds(sensors))
    if not len(rows):
        raise InputError("There are no good MEG or EEG channels. Name the channels to use.")
    if not sensors.good[rows].any():
        raise InputError("The chosen channels are all marked bad. Choose others, or unmark them.")
    return rows[sensors.good[rows]]


def without_broken_channels(
    recording: Recording, span: Span | None = None, channels: Sequence[str] = ()
) -> Recording:
    """Return the recording with the channels that look broken marked bad, and say which.

    They are judged on a few seconds that are spread over `span` (ms), or over all of it. The
    selection `channels` says whether MEG, EEG or both are.
    """
    used = modelled(recording.sensors, channels)
    return without_broken_in(recording, span and seconds(span), used)
