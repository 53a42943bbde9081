"""A filter as the user names it: by its frequencies."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from workbench.core.data import Recording
from workbench.core.errors import InputError
from workbench.core.filters.fir import Filter

MAINS_NOTCHES = tuple(tuple(mains * k for k in range(1, 6)) for mains in (50.0, 60.0))
_ROOM_FOR_A_HARMONIC = 2.0


class Edges(NamedTuple):
    """The arguments of the filter step, in Hz."""

    highpass: float | None = None
    lowpass: float | None = None
    notch: tuple[float, ...] = ()

    @classmethod
    def of(cls, recording: Recording) -> "Edges":
        """What all of the recording's filters come to."""
        stages = recording.filters
        return cls(
            max((each.highpass for each in stages if each.highpass), default=None),
            min((each.lowpass for each in stages if each.lowpass), default=None),
            tuple(sorted({notch for each in stages for notch in each.notches})),
        )

    def within(self, sfreq: float) -> "Edges":
        """Without the frequencies that a recording at this rate does not hold."""
        nyquist = sfreq / 2
        highpass, lowpass = (
            edge if edge and edge < nyquist else None for edge in (self.highpass, self.lowpass)
        )
        top = nyquist - _ROOM_FOR_A_HARMONIC * (self.notch in MAINS_NOTCHES)
        return Edges(highpass, lowpass, tuple(each for each in self.notch if each < top))

    def check(self, sfreq: float) -> None:
        """Refuse what the filter step would, without the cost of designing a long high-pass."""
        Filter(*self).check(sfreq)
        Filter(notches=self.notch).taps(sfreq)

    def words(self, brief: bool = False) -> str:
        """As "1–40 Hz, notch 50 Hz"; empty if it is all off."""
        parts = []
        if self.highpass and self.lowpass:
            parts.append(f"{self.highpass:g}–{self.lowpass:g} Hz")
        elif self.highpass:
            parts.append(f"high-pass {self.highpass:g} Hz")
        elif self.lowpass:
            parts.append(f"low-pass {self.lowpass:g} Hz")
        if self.notch:
            parts.append("notched" if brief else f"notch {hertz(self.notch)}")
        return ", ".join(parts)


def hertz(frequencies: Iterable[float]) -> str:
    return "/".join(f"{each:g}" for each in frequencies) + " Hz"


def frequencies_in(text: str) -> tuple[float, ...]:
    """The numbers in what the user typed, in order. A 0 stands for none."""
    words = text.lower().replace("hz", " ").replace(";", " ").replace("/", " ").split()
    try:
        numbers = [float(word.rstrip(",")) for word in words]
    except ValueError:
        numbers = []
    if not numbers or not all(map(math.isfinite, numbers)):
        raise InputError(f"{text!r} is not a frequency. Type a number of Hz, such as 0.5 or 45.")
    return tuple(sorted(set(numbers) - {0}))
