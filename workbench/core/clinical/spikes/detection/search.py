"""Searching a whole recording, for any spikes or for those like an example."""

from collections.abc import Callable

import numpy as np

from workbench.core.clinical.spikes.detection.background import Background, learn_background
from workbench.core.clinical.spikes.detection.candidates import (
    Candidate,
    Search,
    one_for_each_event,
)
from workbench.core.clinical.spikes.detection.pieces import Pieces
from workbench.core.data import Array, Recording, Spikes
from workbench.core.data.geometry import unit
from workbench.core.data.spikes import CANDIDATE
from workbench.core.errors import InputError
from workbench.core.feedback import progress, stage
from workbench.core.running.parallel import in_order

_LEARNING = 0.25
_NEAR_EXAMPLE = 0.04
_LEAST_EXAMPLE = 4.5


def detect_spikes(recording: Recording, rows: Array, threshold: float) -> Spikes:
    """The candidates in the MEG channels `rows` whose score reaches `threshold`."""
    with stage(0.0, _LEARNING):
        background = learn_background(recording, rows)
    return _spikes(recording, _search(recording, background, threshold))


def detect_similar(
    recording: Recording, rows: Array, time: float, threshold: float, least: float
) -> Spikes:
    """The candidates whose dipole's whitened field correlates by at `least` with that at `time`
    (s)."""
    if not 0 <= round(time * recording.sfreq) < recording.n_samples:
        raise InputError(
            f"{time * 1e3:g} ms is outside the recording. Give a spike's time, from 0 to "
            f"{recording.duration * 1e3:.0f} ms."
        )
    with stage(0.0, _LEARNING):
        background = learn_background(recording, rows)
    white = background.scanners[1].white
    example = unit(white @ _example(recording, background, time).field)

    def similarity(candidate: Candidate) -> float:
        return float(unit(white @ candidate.field) @ example)

    found = _search(recording, background, threshold, lambda each: similarity(each) >= least)
    return _spikes(recording, found, {"Similarity (%)": [100 * similarity(each) for each in found]})


def _example(recording: Recording, background: Background, time: float) -> Candidate:
    piece, near = Pieces(recording, background.rows).around(time), list[Candidate]()
    for scanner in background.scanners:
        search = Search(piece, scanner, background.lattice)
        points = search.peaks(_LEAST_EXAMPLE)
        lags = piece.start + points * scanner.scale.step / piece.rate - time
        near += map(search.measured, points[np.abs(lags) <= _NEAR_EXAMPLE])
    if not near:
        raise InputError(
            f"Nothing stands out from the background within {_NEAR_EXAMPLE * 1e3:g} ms of "
            f"{time * 1e3:g} ms. Give the peak of a clear spike, outside bad spans."
        )
    return max(near, key=lambda each: each.score)


def _search(
    recording: Recording,
    background: Background,
    threshold: float,
    wanted: Callable[[Candidate], bool] = lambda _candidate: True,
) -> list[Candidate]:
    pieces = Pieces(recording, background.rows)

    def search(number: int) -> list[Candidate]:
        piece = pieces.read(number)
        searches = (Search(piece, each, background.lattice) for each in background.scanners)
        return [each for one in searches for each in one.candidates(threshold)]

    found: list[Candidate] = []
    for done, some in enumerate(in_order(search, range(len(pieces)))):
        progress(_LEARNING + (1 - _LEARNING) * done / len(pieces))
        found += some
    return list(filter(wanted, one_for_each_event(found)))


def _spikes(
    recording: Recording, found: list[Candidate], more: dict[str, list[float]] | None = None
) -> Spikes:
    features = {
        "Amplitude (SD)": [each.amplitude for each in found],
        "Width (ms)": [each.width * 1e3 for each in found],
        "Dipolarity (%)": [each.dipolarity * 100 for each in found],
        **(more or {}),
    }
    return Spikes(
        np.array([round(each.time * recording.sfreq) for each in found], np.int64),
        np.round([each.score for each in found], 2),
        np.full(len(found), CANDIDATE),
        recording.sfreq,
        recording.n_samples,
        {title: np.round(values, 1) for title, values in features.items()},
    )
