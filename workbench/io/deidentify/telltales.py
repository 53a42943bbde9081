"""What gives a person away though it is made of numbers or of the program's own words."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date

from workbench.core.data.identity import Identity
from workbench.io.deidentify.vocabulary import words_of

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR, _DAY = r"(?:19|20)\d\d", r"[0-3]?\d"
_DATES = (
    rf"{_YEAR}[-/._][01]?\d[-/._]{_DAY}(?:[T ]\d\d:\d\d(?::\d\d)?)?",
    rf"{_DAY}[-/._]{_DAY}[-/._]{_YEAR}",
    r"\d\d\.\d\d\.\d\d",
    rf"{_DAY}(?:st|nd|rd|th|\.)?[-_ ]?{_MONTH}[-_, ]*(?:{_YEAR}|\d\d)",
    rf"{_MONTH} {_DAY}(?:st|nd|rd|th)?,? (?:\d\d:\d\d:\d\d )?{_YEAR}",
    rf"{_YEAR}年\d\d?月\d\d?日",
)
_LONG_NUMBERS = (r"\d+(?:[-/]\d+){2,}", r"(?<!\d\.)\d{7,}(?!\.\d)")
_SHORT_DATES = ("%y%m%d", "%d%m%y", "%m%d%y")
_PATH = r"""(?<![\w/)\]])(?:[a-z]:[\\/]|\\\\|~/|/(?=[^\s/]+/))[^\s"'<>]*[^\s"'<>.,;:)]"""
_LEAST_DIGITS = 4


def name_words(people: Sequence[Identity]) -> set[str]:
    """Return the words of their names. Initials are left: they would take units and axes along."""
    texts = [text for each in people for text in (each.name, each.operator)]
    texts += [t for each in people for t in (each.id, *each.others) if not re.search(r"\d", t)]
    return {word for text in texts for word in words_of(text) if len(word) > 1}


def _codes(person: Identity) -> Iterator[str]:
    """Without separators. A short number cannot be told from a latency or a count."""
    for code in (person.id, *"\\".join(person.others).split("\\")):
        bare, digits = re.sub(r"[\W_]", "", code), re.sub(r"\D", "", code)
        if digits and digits != bare:
            yield bare
        if len(digits) >= _LEAST_DIGITS:
            yield digits
    for day in (person.birth_date, person.measurement_date):
        with suppress(ValueError):  # It is unknown, or was typed.
            yield from map(date.fromisoformat(day).strftime, _SHORT_DATES)


def _birthday(person: Identity) -> Iterator[str]:
    """Patterns with any punctuation, and with or without leading zeros and the century."""
    with suppress(ValueError):
        born = date.fromisoformat(person.birth_date)
        day, month = f"0?{born.day}", f"0?{born.month}"
        for year, gap in ((f"{born:%Y}", r"[\W_]?"), (f"{born:%y}", r"[\W_]")):
            for order in ((day, month, year), (month, day, year), (year, month, day)):
                yield gap.join(order)


def identifiers(people: Sequence[Identity]) -> str:
    """Return a pattern of these people's numbers and days, however they are punctuated."""
    codes = sorted({code for each in people for code in _codes(each)}, key=lambda c: (-len(c), c))
    days = (pattern for each in people for pattern in _birthday(each))
    return "|".join([*days, *("[-_/ ]?".join(code) for code in codes)]) or "(?!)"


def telltales(people: Sequence[Identity]) -> re.Pattern[str]:
    """Return a pattern of paths, dates, long numbers and the `identifiers`."""
    numbers = "|".join([*_DATES, identifiers(people), *_LONG_NUMBERS])
    return re.compile(rf"{_PATH}|(?<!\d)(?<!\d\.)(?:{numbers})(?!\d)", re.IGNORECASE)
