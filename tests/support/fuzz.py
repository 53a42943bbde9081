"""Seeded damage to valid input, and a cap on the processor time that a parser may take over it."""

import os
import random
import signal
import warnings
from contextlib import contextmanager

from workbench import api
from workbench.core.feedback import collecting_warnings

ROUNDS = int(os.environ.get("MEG_WORKBENCH_FUZZ_ROUNDS", "60"))
_WORDS = [
    *"\"',;\t\n\r #=-+.|[]{}()*\\/0%\u00a0\u2212\u0663\u00b2\u68d8",
    *[
        "",
        "n/a",
        "nan",
        "inf",
        "1e308",
        "-1e308",
        "1e-320",
        "-1",
        "9" * 30,
        "1,234",
        "1.234",
        "all",
    ],
    *["9" * 5000, "[" * 3000, " " * 5000, "-" * 5000, "../"],
]
_INTEGERS = [0, 1, -1, -2, 16, 104, 105, 300, 65535, 2**31 - 1, -(2**31), 0x7FC00000, 0x7F800000]


def garbled(text, chance):
    """`text` with up to three words, lines or letters replaced, repeated or cut."""
    for _ in range(chance.randint(1, 3)):
        start = chance.randrange(len(text) + 1)
        stop = start + chance.choice([0, 1, 1, 2, 5, 30])
        if chance.random() < 0.5:  # A whole word, so that the rest still parses.
            stop = start
            while start and (text[start - 1].isalnum() or text[start - 1] in ".-"):
                start -= 1
            while stop < len(text) and (text[stop].isalnum() or text[stop] == "."):
                stop += 1
        new = chance.choice(_WORDS) if chance.random() < 0.85 else text[start:stop] * 2
        text = text[:start] + new + (text[stop:] if chance.random() < 0.95 else "")
    return text


def damaged(content, chance, places=()):
    """`content` with integers or bytes overwritten, mostly at `places`; or cut short."""
    changed = bytearray(content)
    for _ in range(chance.randint(1, 3)):
        aimed = places and chance.random() < 0.8
        at = chance.choice(places) if aimed else chance.randrange(len(content))
        if chance.random() < 0.6:
            changed[at : at + 4] = chance.choice(_INTEGERS).to_bytes(4, "big", signed=True)
        else:
            changed[at] = chance.randrange(256)
    return bytes(changed[: chance.randrange(len(content))] if chance.random() < 0.1 else changed)


class Stuck(BaseException):
    """No `except Exception` of the product may hide it."""


@contextmanager
def processor_cap(seconds):
    def stop(*_):
        raise Stuck

    if not hasattr(signal, "SIGPROF"):  # Windows.
        yield
        return
    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def assert_only_our_errors(parse, valid, spoil=garbled, rounds=ROUNDS):
    """`parse` takes `valid`; spoilt, it takes it too or gives one of our errors."""
    faults, refusals = {}, 0
    with collecting_warnings(), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        parse(valid)
        for seed in range(rounds):
            spoilt = spoil(valid, random.Random(seed))
            try:
                with processor_cap(10):
                    parse(spoilt)
            except api.WorkbenchError:
                refusals += 1
            except (Exception, Stuck) as error:
                faults.setdefault(f"{error!r:.70}", f"seed {seed}: {spoilt!r:.300}")
    assert not faults, faults
    return refusals
