"""The code at which a trigger port rests, and its codes counted from there.

A port is given as the `codes` (n,) that follow one another and their `lengths` (n,) in samples.
"""

from typing import Literal

import numpy as np

from workbench.core.data import Array

Polarity = Literal["auto", "high", "low"]
_LONGEST_DIP = 2.0  # Seconds. A longer one may be the pause between two blocks.
# How many times longer than its dips a bit must stay high; more if the recording cuts a dip.
_RATIO, _RATIO_IF_CUT = 4, 10
_FULL_PORT = 255


def _runs(is_high: Array, lengths: Array) -> tuple[Array, Array]:
    firsts = np.flatnonzero(np.diff(is_high, prepend=~is_high[0]))
    return is_high[firsts], np.add.reduceat(lengths, firsts)


def _idles_high(is_high: Array, lengths: Array, sfreq: float) -> bool:
    states, runs = _runs(is_high, lengths)
    highs, dips = runs[states], runs[1:-1][~states[1:-1]]
    if not len(dips) or not (states[0] or states[-1]) or highs.sum() <= runs.sum() / 2:
        return False
    dip = np.median(dips)
    ratio = np.quantile(highs, 0.5, method="lower") / dip if dip <= _LONGEST_DIP * sfreq else 0
    if not (states[0] and states[-1]):
        return bool(ratio >= _RATIO_IF_CUT and runs[-1 if states[0] else 0] <= dips.max())
    # A pulse that the recording cuts cannot be longer than the whole ones, but a rest can.
    outlasts = max(highs[0], highs[-1]) > 1.1 * max(highs[1:-1], default=_RATIO * dip)
    return bool(ratio >= _RATIO or outlasts)


def _is_reset_to_zero(codes: Array, lengths: Array) -> bool:
    """Some programs hold each code for its whole trial, and clear the port just before the next."""
    codes, lengths = codes[lengths > 1], lengths[lengths > 1]
    is_held = (codes[1:] == 0) & (lengths[:-1] >= _RATIO * lengths[1:])
    return len(np.unique(codes[:-1][is_held])) > 1


def _bits(codes: Array) -> list[int]:
    used = int(np.bitwise_or.reduce(codes))
    return [1 << bit for bit in range(used.bit_length()) if used >> bit & 1]


def _active_low_bits(codes: Array, lengths: Array, sfreq: float) -> int:
    if _is_reset_to_zero(codes & ~np.bitwise_and.reduce(codes), lengths):
        return 0
    return sum(bit for bit in _bits(codes) if _idles_high(codes & bit > 0, lengths, sfreq))


def resting_bits(codes: Array, lengths: Array) -> int:
    """The bits that rest high, where neither level is the likelier.

    A bit rests as it is at both ends of the recording, or else as it is most of the time.
    """
    mostly = sum(bit for bit in _bits(codes) if 2 * lengths[codes & bit > 0].sum() > lengths.sum())
    return int(codes[0] & codes[-1] | (codes[0] ^ codes[-1]) & mostly)


def from_rest(codes: Array, lengths: Array, sfreq: float, polarity: Polarity) -> tuple[Array, int]:
    """The codes with 0 for rest, and the code at which the port rests if its pulses go down.

    Bits that never fall make no event, but stay in the codes of a port whose pulses go up.
    """
    if polarity == "high":
        return codes, 0
    if polarity == "low":
        resting = int(np.bitwise_or.reduce(codes))
        return codes ^ resting, resting
    # Until the stimulus program has set a port that idles at 255, and after it, the port reads 0.
    inner = slice(int(codes[0] == 0), len(codes) - int(codes[-1] == 0))
    is_set_late = codes[inner].all() and _FULL_PORT in codes[inner][:1]
    live = inner if is_set_late else slice(None)
    constant = int(np.bitwise_and.reduce(codes[live]))
    if not (inverted := _active_low_bits(codes[live], lengths[live], sfreq)):
        return np.where(codes == np.bitwise_and.reduce(codes), 0, codes), 0
    resting, counted = inverted | constant, np.zeros_like(codes)
    sent = codes[live][(codes[live] != resting) & (lengths[live] > 1)]
    if len(sent) and sent.all() and _is_simpler(sent, sent ^ resting):
        # The program writes its codes over the idle value: 4 over 255 is not 251.
        counted[live] = np.where(codes[live] == resting, 0, codes[live])
    else:
        counted[live] = codes[live] ^ resting
    return counted, resting


def _is_simpler(codes: Array, others: Array) -> bool:
    has_fewer_bits = np.bitwise_count(codes).sum() < np.bitwise_count(others).sum()
    return bool(has_fewer_bits and codes.max() < others.max())
