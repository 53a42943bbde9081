"""Searching a whole recording, for any spikes or for those like an example."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from workbench.core.clinical.spikes.detection.background import Background, learn_backgrounds
from workbench.core.clinical.spikes.detection.candidates import Candidate, Search
from workbench.core.clinical.spikes.detection.events import (
    LEAST_SEEN,
    Event,
    events_of,
    with_recurrence,
)
from workbench.core.clinical.spikes.detection.pieces import Pieces
from workbench.core.data import Array, Recording, Spikes
from workbench.core.data.geometry import unit
from workbench.core.data.modalities import MODALITY_TITLES
from workbench.core.data.spikes import CANDIDATE, SpikeNote
from workbench.core.errors import InputError
from workbench.core.feedback import progress
from workbench.core.running.parallel import in_order

_NEAR_EXAMPLE = 0.04
_LEAST_EXAMPLE = 4.5


class Example(NamedTuple):
    """A spike's `peak` in one kind of sensor, whose channels have these `names`.

    `place` (3,) is its dipole's, in m from the centre of the head's sphere, if it has one.
    """

    peak: Candidate
    names: tuple[str, ...]
    place: Array | None


class Detector:
    """Searches the MEG and the EEG among the channels `rows`. Making it learns the background."""

    def __init__(self, recording: Recording, rows: Array) -> None:
        self._recording = recording
        self._backgrounds = {each.modality: each for each in learn_backgrounds(recording, rows)}
        self._pieces = Pieces(recording, [each.rows for each in self._backgrounds.values()])

    def spikes(self, threshold: float) -> Spikes:
        """Return the candidates whose score reaches `threshold`."""
        whiteners = {kind: each.scanners[1].white for kind, each in self._backgrounds.items()}
        found = with_recurrence(self._peaks(threshold), whiteners)
        return self._listed(events_of(found, threshold), {})

    def examples(self, time: float) -> list[Example]:
        """Return the spike at `time` (s) in each kind of sensor that shows it, the best first."""
        near = list[Candidate]()
        for search in self._searches(self._pieces.number_at(time)):
            points = search.peaks(_LEAST_EXAMPLE)
            near += map(search.measured, points[abs(search.times(points) - time) <= _NEAR_EXAMPLE])
        if not near:
            raise InputError(
                f"Nothing stands out from the background within {_NEAR_EXAMPLE * 1e3:g} ms of "
                f"{time * 1e3:g} ms. Give the peak of a clear spike, outside bad spans."
            )
        examples = []
        for peak in events_of(near, 0.0)[0].peaks.values():
            background = self._backgrounds[peak.modality]
            sources, names = background.sources, self._recording.sensors.names_of(background.rows)
            place = sources.nodes[peak.node] * sources.radius if sources.are_dipoles else None
            examples.append(Example(peak, names, place))
        return examples

    def similar(self, examples: list[Example], threshold: float, least: float) -> Spikes:
        """Return the candidates whose whitened field correlates by at `least` with the example's.

        The `examples` may be of another run. The first whose kind of sensor this run has counts.
        """
        example = next((e for e in examples if e.peak.modality in self._backgrounds), None)
        if not example:
            raise InputError(
                f"The example shows only in the {MODALITY_TITLES[examples[0].peak.modality]}, "
                "which cannot be searched here. Choose another example, or leave this run out."
            )
        background = self._backgrounds[example.peak.modality]
        white = background.scanners[1].white
        wanted = unit(white @ self._field_here(example, background))
        events, similarities = [], []
        for event in events_of(self._peaks(threshold), threshold):
            peak = event.peaks.get(background.modality)
            if peak and (similarity := float(unit(white @ peak.field) @ wanted)) >= least:
                events.append(event)
                similarities.append(100 * similarity)
        return self._listed(events, {"Similarity (%)": similarities})

    def _field_here(self, example: Example, background: Background) -> Array:
        """A dipole keeps its place in the head, wherever that lies in the helmet."""
        if example.place is not None and background.sources.are_dipoles:
            return background.sources.field_of(example.place, example.peak.moment)
        known = dict(zip(example.names, example.peak.field, strict=True))
        names = self._recording.sensors.names_of(background.rows)
        field = np.array([known.get(name, np.nan) for name in names])
        if (missing := np.isnan(field)).mean() > 0.5:
            raise InputError(
                "Its electrodes have other names than the example's. Give their positions, or "
                "leave this run out."
            )
        # Electrodes that the example lacks get the values that are most usual beside the others'.
        white = background.scanners[1].white
        field[missing] = -np.linalg.lstsq(white[:, missing], white @ np.nan_to_num(field))[0]
        return field

    def _searches(self, number: int) -> Iterator[Search]:
        for piece, of in zip(self._pieces.read(number), self._backgrounds.values(), strict=True):
            yield from (Search(piece, scanner, of.sources, of.modality) for scanner in of.scanners)

    def _peaks(self, threshold: float) -> list[Candidate]:
        least = min(threshold, LEAST_SEEN)

        def search(number: int) -> list[Candidate]:
            return [each for one in self._searches(number) for each in one.candidates(least)]

        found: list[Candidate] = []
        for done, some in enumerate(in_order(search, range(len(self._pieces)))):
            progress(done / len(self._pieces))
            found += some
        return found

    def _listed(self, events: list[Event], more: dict[str, list[float]]) -> Spikes:
        recording, best = self._recording, [each.best for each in events]
        features = {
            "Amplitude (SD)": [each.amplitude for each in best],
            "Width (ms)": [each.width * 1e3 for each in best],
            "Dipolarity (%)": [each.dipolarity * 100 for each in best],
            **more,
        }
        return Spikes(
            np.array([round(each.time * recording.sfreq) for each in events], np.int64),
            np.round([each.score for each in best], 2),
            np.full(len(events), CANDIDATE),
            recording.sfreq,
            recording.n_samples,
            {title: np.round(values, 1) for title, values in features.items()},
            notes=tuple(SpikeNote(each.best.type, each.seen) for each in events),
        )
