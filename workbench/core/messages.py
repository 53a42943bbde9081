"""The two ranks of a message.

A note says what was done or chosen. A warning says that the result is in doubt. A message is a
text, and a warning unless it is a `Note`: so one that is reworded errs on the safe side.
"""

import re
from collections.abc import Iterable
from typing import Literal

USUAL_LOSS = 0.25
"""The share of trials or segments that an ordinary measurement may lose to artefacts."""
SMALL_LOSS = 0.1
"""The same for head points, events and the like."""

_BRAIN_ONLY = "The MRI shows the brain only"
_HEADS = {
    "Template head": "Template head",
    _BRAIN_ONLY: "Estimated skull",
    "Template cortex": "Template cortex",
}
# Studies that were saved before messages had ranks hold these as bare texts.
_ROUTINE = re.compile(
    r"As proposed:|Left out( as (bad|broken|strays|beyond)| of the projections|, since they are)"
    r"|Left out for artefacts|Found to be bad|Flat or empty, and so|Stray head points.*: \d\.$"
    r"|Magnetometers labelled coil type|Annotations that|Accepted although the list"
    r"|There is no candidate to reject|The \w+( \w+)? surface was resampled|Trigger bits rose"
    r"|No \w+ show in|No component looks like|The data have rank|Rebuilt from the other electrodes"
)


class Note(str):
    """A message that says what was done or chosen, and casts no doubt on the result."""

    __slots__ = ()


def rank_of(message: str) -> Literal["note", "warning"]:
    """Return "note" or "warning"."""
    return "note" if isinstance(message, Note) else "warning"


def notes_among(messages: Iterable[str]) -> tuple[str, ...]:
    return tuple(each for each in messages if isinstance(each, Note))


def doubts_among(messages: Iterable[str]) -> tuple[str, ...]:
    return tuple(each for each in messages if not isinstance(each, Note))


def by_rank(messages: Iterable[str]) -> tuple[str, ...]:
    """Return each text once, the warnings first. One that has both ranks is a warning."""
    return tuple(dict.fromkeys(sorted(messages, key=lambda each: isinstance(each, Note))))


def ranked_lines(messages: Iterable[str]) -> list[str]:
    """Return the messages `by_rank`, each behind "Warning:" or "Note:"."""
    return [f"{rank_of(each).capitalize()}: {each}" for each in by_rank(messages)]


def prefixed(prefix: str, message: str) -> str:
    """Return the two joined, with the message's rank."""
    return Note(prefix + message) if isinstance(message, Note) else prefix + message


def head_title(message: str) -> str:
    """Return a few words for a message that says whose head was used; "" for any other."""
    is_of_a_head = message.startswith(tuple(_HEADS))
    return ", ".join(title for words, title in _HEADS.items() if is_of_a_head and words in message)


def once_for_each_head(messages: Iterable[str]) -> list[str]:
    """Return the messages with only the fullest of the notes that say the same of the head.

    A note may begin with the name of its result.
    """
    every, titles = list(messages), dict[str, str]()
    for each in notes_among(every):
        parts = each.split(": ")
        endings = (": ".join(parts[k:]) for k in range(len(parts)))
        titles[each] = next(filter(None, map(head_title, endings)), "")
    fullest = {titles[each]: each for each in sorted(titles, key=len)}
    return [e for e in every if not titles.get(e) or e == fullest[titles[e]]]


def ranked_caveat(caveat: str) -> str:
    """Return an anatomy's caveat with its rank.

    A template is a choice that shows in every picture. An estimated scalp can misplace results on
    the patient's own MRI, where nothing shows it.
    """
    return str(caveat) if _BRAIN_ONLY in caveat else Note(caveat)


def stored(messages: Iterable[str]) -> list[list[str]]:
    """Return the messages with their ranks, for JSON."""
    return [[rank_of(each), str(each)] for each in messages]


def restored(entries: Iterable[object]) -> tuple[str, ...]:
    """Return the messages that were `stored`, or that were saved as bare texts."""
    return tuple(map(_message_of, entries))


def _message_of(entry: object) -> str:
    match entry:
        case [rank, str(text)]:
            return Note(text) if rank == "note" else text
        case str(text) if _rank_by_words(text) == "note":
            return Note(text)
    return str(entry)


def _rank_by_words(text: str) -> str:
    if head_title(text):
        return rank_of(ranked_caveat(text))
    said = re.sub(r"^Run \d+: ", "", text)
    if counts := re.search(r"(\d+) of (\d+) (points)?", said):
        is_small = int(counts[1]) <= int(counts[2]) * (SMALL_LOSS if counts[3] else USUAL_LOSS)
    else:
        is_small = said.partition(":")[2].count(",") < 5  # It lists few channels.
    return "note" if is_small and _ROUTINE.match(said) else "warning"
