"""Times that were given in seconds, as mne takes them, would quietly mean the sample at 0."""

import math
from collections.abc import Mapping
from typing import Any

from workbench.core.data import Averages, Recording, SourceEstimate
from workbench.core.errors import InputError
from workbench.study.steps.parameter import Parameter

_SPANS, _INSTANTS = ("window", "baseline", "span", "quiet", "search"), ("time", "until", "onset")
_ROUNDING_MS = 0.01


def refuse_seconds(
    parameters: Mapping[str, Parameter], arguments: Mapping[str, Any], subject: object
) -> None:
    """Refuse a span within ±1 ms, and a time under 1 ms that only rounds to the sample at 0."""
    for name, value in arguments.items():
        parameter = parameters[name]
        if parameter.spec.unit != "ms" or parameter.plain is not float or value is None:
            continue
        if name in _SPANS and parameter.count == 2:
            is_in_seconds = _ROUNDING_MS < max(map(abs, value)) <= 1
        else:
            is_instant = name in _INSTANTS and parameter.count == 1
            is_in_seconds = is_instant and _rounds_to_zero(value, subject)
        if is_in_seconds:
            times = parameter.members(value)
            given, meant = (" to ".join(f"{e * by:g}" for e in times) for by in (1, 1e3))
            raise InputError(f"{name} is in ms, not in seconds. For {given} s, give {meant}.")


def _rounds_to_zero(time: float, subject: object) -> bool:
    data = subject.conditions[0] if isinstance(subject, Averages) else subject
    if not isinstance(subject, Averages | Recording | SourceEstimate) or abs(time) >= 1:
        return False
    step, start = 1e3 / getattr(data, "sfreq", 1.0), getattr(data, "start", 0.0) * 1e3
    is_sample = abs(math.remainder(time - start, step)) < _ROUNDING_MS
    return _ROUNDING_MS <= abs(time) < step / 2 and not is_sample
