"""A finished model applied to other data."""

import numpy as np

from workbench.core.data import Array, DipoleModel, Dipoles, Recording
from workbench.core.dipoles.fit import DipoleFitter
from workbench.core.dipoles.models.draft import seeds
from workbench.core.dipoles.models.model import check_sources, model_of
from workbench.core.errors import InputError
from workbench.core.feedback import tracked, warn


def check_same_origin(model: DipoleModel | Dipoles, fitter: DipoleFitter) -> None:
    """Warn if `model` was fitted in a head model with another centre than that of `fitter`."""
    origins = (model.dipoles if isinstance(model, DipoleModel) else model).origin
    if (np.linalg.norm(origins - fitter.conductor.origin, axis=1) > 0.001).any():
        warn("The model was fitted in a head model with another origin. Give the same one.")


def _samples(recording: Recording, span: tuple[float, float] | None) -> range:
    if span is None:
        return range(recording.n_samples)
    first, last = (round(time * recording.sfreq) for time in span)
    if not 0 <= first <= last <= recording.n_samples or first == recording.n_samples:
        raise InputError(
            f"{span[0] * 1e3:g} to {span[1] * 1e3:g} ms is no span within the recording, which "
            f"runs from 0 to {recording.duration * 1e3:.0f} ms."
        )
    return range(first, min(last + 1, recording.n_samples))


def model_on_recording(
    recording: Recording,
    fitter: DipoleFitter,
    model: DipoleModel | Dipoles,
    span: tuple[float, float] | None,
    baseline: tuple[float, float] | None,
) -> DipoleModel:
    """Return the `model` with its waveforms over `span` (s), less the mean over `baseline` (s)."""

    def read(part: range) -> Array:
        # Where nothing was saved, the sources are silent.
        return np.nan_to_num(recording.read(part.start, part.stop)).T

    def cut(whole: range) -> list[range]:
        length = recording.block_length()
        return [whole[at : at + length] for at in range(0, len(whole), length)]

    sources, enabled, _ = seeds([model])
    check_sources(fitter, sources)
    samples, offset = _samples(recording, span), 0.0
    if baseline:
        calm = _samples(recording, baseline)
        offset = sum(read(part).sum(axis=0) for part in cut(calm)) / len(calm)
    return model_of(
        fitter,
        sources,
        enabled,
        np.arange(samples.start, samples.stop) / recording.sfreq,
        (fitter.whitener((read(part) - offset)[:, fitter.rows]) for part in tracked(cut(samples))),
        lambda sample: (read(samples[sample : sample + 1]) - offset)[0],
        slice(None),
        "",
    )
