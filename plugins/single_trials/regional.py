"""Regional activation curves from any estimate of a recording, linear or not."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from workbench import api
from workbench.api import Array

_Read = Callable[[int, int, Array | None], Array]


def regional_curves(
    estimate: api.SourceEstimate,
    regions: Sequence[api.Regions],
    forward: api.Forward | None,
    epochs: api.Epochs,
) -> tuple[api.Waveforms, Array]:
    """The accepted trials end to end, and the same as (trials, regions, samples).

    Laid end to end, only the trials' samples are estimated, and all share one direction of current.
    """
    sfreq, length = epochs.recording.sfreq, epochs.length
    if not np.isclose(estimate.sfreq, sfreq, rtol=1e-6):
        raise api.InputError(
            f"The estimate has {estimate.sfreq:g} samples a second, and the recording {sfreq:g}. "
            "Give an estimate of this recording."
        )
    begins = epochs.onsets[epochs.accepted] + epochs.first - round(estimate.start * sfreq)
    if begins[0] < 0 or begins[-1] + length > estimate.n_samples:
        first, last = (estimate.start + begins[[0, -1]] / sfreq + [0, length / sfreq]).tolist()
        raise api.InputError(
            f"The trials run from {first:.2f} to {last:.2f} s, but the estimate from "
            f"{estimate.start:.2f} to {estimate.start + estimate.n_samples / sfreq:.2f} s. "
            "Image the whole recording, not an average."
        )

    def joined(read: _Read) -> _Read:
        def read_trials(start: int, stop: int, rows: Array | None = None) -> Array:
            parts = []
            for trial in range(start // length, (stop - 1) // length + 1):
                first, last = max(start - trial * length, 0), min(stop - trial * length, length)
                parts.append(read(int(begins[trial] + first), int(begins[trial] + last), rows))
            return np.concatenate(parts, axis=-1)

        return read_trials

    ways = [name for name in ("read", "vectors") if hasattr(estimate.activity, name)]
    activity = SimpleNamespace(**{name: joined(getattr(estimate.activity, name)) for name in ways})
    trials = replace(estimate, activity=activity, start=0.0, n_samples=len(begins) * length)
    # A mean of lengths would turn noise into signal, so currents keep their direction.
    mode = "aligned" if "vectors" in ways else "auto"
    curves = api.region_waveforms(trials, regions, mode, forward=forward)
    values = curves.values.reshape(len(curves.names), len(begins), length).swapaxes(0, 1)
    return curves, np.ascontiguousarray(values, np.float32)
