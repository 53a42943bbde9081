"""The settings of a mapping protocol, and the lines of text in which a site keeps them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Literal, get_args

from workbench.core.errors import InputError, unknown

Hemisphere = Literal["opposite", "left", "right", "both"]
_SPANS = ("window", "baseline", "search", "band")
_LIMITS = {
    "least_g": (0, 100),
    "least_repeatability": (-1, 1),
    "dominance": (0, 1),
    "confidence": (50, 99.999),
}


@dataclass(frozen=True)
class Protocol:
    """In the units of `map_function`'s parameters of the same names: ms, Hz and per cent."""

    name: str = "Response"
    window: tuple[float, float] = (-200, 500)
    baseline: tuple[float, float] = (-200, 0)
    search: tuple[float, float] = (0, 500)
    highpass: float = 0
    lowpass: float = 0
    hemisphere: Hemisphere = "opposite"
    least_snr: float = 6
    least_g: float = 70
    least_repeatability: float = 0.5
    dominance: float = 0.1
    band: tuple[float, float] = (15, 30)
    segment: float = 1000
    confidence: float = 99

    def __post_init__(self) -> None:
        for key in _SPANS:
            begin, end = getattr(self, key)
            if end <= begin:
                raise InputError(f"The {key} {begin:g} to {end:g} must end after it begins.")

    def check_spans(self) -> None:
        """For averages, whose window holds the other spans."""
        for key in ("baseline", "search"):
            begin, end = getattr(self, key)
            if begin < self.window[0] or end > self.window[1]:
                raise InputError(
                    f"The {key} span {begin:g} to {end:g} ms reaches beyond the window "
                    f"({self.window[0]:g} to {self.window[1]:g} ms). Change either."
                )

    def spelt(self, is_coherence: bool) -> str:
        """Return the settings that were in force as text, since a site's presets may change."""
        if is_coherence:
            parts = ["band {:g} to {:g} Hz".format(*self.band), f"segments of {self.segment:g} ms"]
        else:
            parts = [
                "{} {:g} to {:g} ms".format(key, *getattr(self, key))
                for key in ("window", "baseline")
            ]
            edges = {"high-pass": self.highpass, "low-pass": self.lowpass}
            parts += [f"{edge} {hertz:g} Hz" for edge, hertz in edges.items() if hertz]
        parts.append("search {:g} to {:g} ms".format(*self.search))
        return ", ".join([*parts, f"least SNR {self.least_snr:g}", f"least g {self.least_g:g}%"])


def settings_of(lines: Iterable[str]) -> dict[str, Any]:
    """The fields of a `Protocol` that lines such as `search = 16 30` set."""
    known, settings = [each.name for each in fields(Protocol)], {}
    for line in filter(str.strip, lines):
        written, equals, text = (part.strip() for part in line.partition("="))
        if not equals:
            raise InputError(f"The protocol's line {line!r} is not like 'search = 16 30'.")
        if (key := written.lower().replace("-", "_")) not in known:
            raise unknown("protocol setting", written, (each.replace("_", "-") for each in known))
        settings[key] = _value(key, text, line)
    return settings


def _value(key: str, text: str, line: str) -> Any:
    if key == "hemisphere" and text not in get_args(Hemisphere):
        raise unknown("hemisphere", text, get_args(Hemisphere))
    if key in ("name", "hemisphere"):
        return text
    try:
        numbers = [float(word) for word in text.replace("−", "-").split()]
    except ValueError:
        numbers = []
    numbers = numbers if all(map(math.isfinite, numbers)) else []
    if key in _SPANS:
        if len(numbers) != 2:
            raise InputError(f"The protocol's line {line!r} needs two numbers, from and to.")
        return tuple(numbers)
    low, high = _LIMITS.get(key, (0, math.inf))
    if len(numbers) != 1 or not low <= numbers[0] <= high:
        top = "up" if high == math.inf else f"to {high:g}"
        raise InputError(f"The protocol's line {line!r} needs one number from {low:g} {top}.")
    return numbers[0]
