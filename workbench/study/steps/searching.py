"""Finding a command by its name, by another word for it, or by a misspelling of either."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from typing import Generic, NamedTuple, TypeVar

K = TypeVar("K")

_FILLERS = {"a", "an", "and", "as", "by", "for", "in", "of", "on", "or", "the", "to", "with"}
_FILLERS |= {"calculate", "compute", "do", "run"}
_IN_TITLE, _IN_SYNONYM, _IN_SUMMARY = 1.0, 0.9, 0.3
_BEGUN, _MISSPELT = 0.8, 0.7
_SHORTEST_MISSPELT, _LEAST_LIKENESS = 4, 0.78


class Wording(NamedTuple):
    """The words by which a command is found. Those of the `summary` count least."""

    title: str
    synonyms: tuple[str, ...] = ()
    summary: str = ""


def _words(text: str) -> list[str]:
    """In the singular, and without fillers unless there is nothing else."""
    found = re.findall(r"[^\W_]+", text.casefold())
    found = [each for each in found if each not in _FILLERS] or found
    return [re.sub(r"(?<=\w\w[^s])s$", "", each) for each in found]


class CommandIndex(Generic[K]):
    """Commands by any key, in the order that settles a tie."""

    def __init__(self, commands: Mapping[K, Wording]) -> None:
        self._keys = list(commands)
        self._weights: dict[str, dict[int, float]] = {}
        self._phrases: dict[str, dict[int, float]] = {}
        for place, (title, synonyms, summary) in enumerate(commands.values()):
            # A short title is the more plainly about each of its words.
            names = [(title, _IN_TITLE - 0.01 * len(title.split()))]
            names += [(each, _IN_SYNONYM - 0.001 * rank) for rank, each in enumerate(synonyms)]
            for text, weight in reversed(names):
                self._phrases.setdefault("".join(_words(text)), {})[place] = weight
            for text, weight in reversed([*names, (summary, _IN_SUMMARY)]):
                for word in _words(text):
                    self._weights.setdefault(word, {})[place] = weight

    def find(self, text: str) -> list[K]:
        """Return the commands that have the most of the text's words, the best first."""
        words = _words(text)[:8]
        by_word = [_scores(word, self._weights) for word in words]
        whole = _scores("".join(words), self._phrases) if words else {}
        exact = self._phrases.get("".join(words), {})
        ranks = {}
        for place in {*whole}.union(*by_word):
            own = [each[place] for each in by_word if place in each]
            # "Max filter" and "lowpass" are found as wholes.
            count = len(words) if place in exact or not any(by_word) else len(own)
            score = max(sum(own) / len(words), whole.get(place, 0))
            ranks[place] = count, score + exact.get(place, 0), -place
        most = max((count for count, *_ in ranks.values()), default=0)
        best = sorted(ranks, key=ranks.__getitem__, reverse=True)
        return [self._keys[e] for e in best if ranks[e][0] == most and 2 * most >= len(words)]


def _scores(word: str, known: Mapping[str, Mapping[int, float]]) -> dict[int, float]:
    """A word is taken for misspelt only if it begins none that is known."""
    alike = {each: 1.0 if each == word else _BEGUN for each in known if each.startswith(word)}
    if not alike and len(word) >= _SHORTEST_MISSPELT:
        near = get_close_matches(word, known, 3, _LEAST_LIKENESS)
        alike = {each: _MISSPELT - 0.1 * rank for rank, each in enumerate(near)}
    scores: dict[int, float] = {}
    for each, likeness in alike.items():
        for place, weight in known[each].items():
            scores[place] = max(scores.get(place, 0), likeness * weight)
    return scores
