"""Which of the series of colours each condition has, in the window and in figures alike."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import count
from weakref import WeakKeyDictionary

from workbench.core.data.events import Events


@dataclass
class ConditionColours:
    """The `places` of conditions in the series of colours, from 0, by their names.

    A condition takes the first free place when it is first met, and keeps it. An event code without
    a name is a condition too, and hands its place on to the first name that it gets. `named_codes`
    has the name under which each code of a recording, known by its origin, was first averaged.
    """

    places: dict[str, int] = field(default_factory=dict)
    named_codes: dict[tuple[str, int], str] = field(default_factory=dict)
    _handed_on: set[str] = field(default_factory=set)

    def meet(self, name: str, formerly: str | None = None) -> None:
        """Give a place to a condition that has none: if it can, that of what it `formerly` was."""
        if name in self.places:
            return
        if formerly in self.places and formerly not in self._handed_on:
            self.places[name] = self.places[formerly]
            self._handed_on.add(formerly)
        else:
            self.places[name] = _first_free(self.places.values())

    def of(self, names: Iterable[str]) -> list[int]:
        """Return the places of conditions that are drawn together. No two names get the same."""
        names, found = list(names), dict[str, int]()
        # A bare code gives way to the name that has taken over its place.
        for name in sorted(names, key=self._handed_on.__contains__):
            if name in self.places and self.places[name] not in found.values():
                found[name] = self.places[name]
        for name in names:
            if name not in found:
                found[name] = _first_free([*self.places.values(), *found.values()])
        return [found[name] for name in names]

    def of_codes(self, events: Events) -> dict[int, int]:
        """Return the place of each code of the `events`."""
        names = {
            code: self.named_codes.get((events.origin, code), events.name_of(code))
            for code in events.histogram()
        }
        return dict(zip(names, self.of(names.values()), strict=True))


def _first_free(taken: Iterable[int]) -> int:
    taken = set(taken)
    return next(place for place in count() if place not in taken)


_NOTED: WeakKeyDictionary[object, ConditionColours] = WeakKeyDictionary()


def note_colours(
    results: Iterable[object], colours: ConditionColours, replace: bool = True
) -> None:
    """Remember the colours of the study or the averages that these records were taken from."""
    for each in results:
        if replace or each not in _NOTED:
            _NOTED[each] = colours


def noted_colours(result: object) -> ConditionColours:
    """Return the colours that go with a record. Without any, conditions take theirs in order."""
    return _NOTED.get(result) or ConditionColours()
