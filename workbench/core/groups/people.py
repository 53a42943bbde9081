"""Results and whose they are. The runs of one person count as one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from workbench.core.data.losses import tell_loss
from workbench.core.errors import InputError, listing
from workbench.core.feedback import stage, warn
from workbench.core.groups.design import Amounts, GroupPlan
from workbench.core.record import Array

_MOST_BYTES = 1.5e9


@contextmanager
def about(person: str) -> Iterator[None]:
    """Say whose result an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"The result of {person} cannot be tested. {error}") from None


@dataclass(frozen=True)
class Runs:
    """Results of the `plan`'s people: each has one of `owners`, and of `amounts` (0 if unknown)."""

    plan: GroupPlan
    owners: Sequence[str]
    amounts: Array

    def _weights(self) -> Array:
        """(people, results): a person's runs count by their amounts of data."""
        own = np.array(self.plan.design.people)[:, None] == np.array(self.owners)
        weights = own * (self.amounts if self.amounts.all() else 1.0)
        return weights / weights.sum(axis=1, keepdims=True)

    def the_same(self, what: str, texts: Sequence[str]) -> str:
        """Return the text that all results share, or refuse and name two that differ in `what`."""
        for person, text in zip(self.owners, texts, strict=True):
            if text != texts[0]:
                raise InputError(
                    f"The results differ in their {what}: {texts[0] or 'none'} for "
                    f"{self.owners[0]}, but {text or 'none'} for {person}. Make all in one way."
                )
        return texts[0]

    def condition(self, names: Sequence[str]) -> str:
        """Return the results' one condition, or "". Those of one person must not be of several."""
        own: dict[str, str] = {}
        for person, name in zip(self.owners, names, strict=True):
            if own.setdefault(person, name).casefold() != name.casefold():
                raise InputError(
                    f"{person} has results of {own[person]} and of {name}, which would be averaged "
                    "as runs. Give one condition of each person."
                )
        if len(set(map(str.casefold, names))) == 1:
            return names[0]
        warn(f"The results are of different conditions: {listing(dict.fromkeys(names), 4)}.")
        return ""

    def fair_plan(self, what: str, noun: str, power: float) -> GroupPlan:
        """Return the plan for `what`, which is biased as the amounts of data to this `power`."""
        if not self.amounts.all():
            warn(
                f"{what} depends on the number of {noun}, which these results do not record. Make "
                "sure that it is alike in all, or give it as a covariate."
            )
            return self.plan
        amounts = (self._weights() @ self.amounts**power) ** (1 / power)
        return self.plan.with_amounts(Amounts(amounts, noun, power), what)

    def stacked(self, shape: tuple[int, ...], read: Callable[[int], Array]) -> Array:
        """Return each person's mean (people, *shape; float32) of what `read` gives for a result."""
        people, weights = self.plan.design.people, self._weights()
        if (size := 4.0 * len(people) * np.prod(shape, dtype=float)) > _MOST_BYTES:
            raise InputError(
                f"The test would take {size / 1e9:.1f} GB. Choose a shorter span, or fewer places."
            )
        values, seen = np.zeros((len(people), *shape), np.float32), dict[bytes, str]()
        for number, person in enumerate(self.owners):
            with stage(number / len(self.owners), (number + 1) / len(self.owners)), about(person):
                own = np.ascontiguousarray(read(number), np.float32)
            if (
                own.any()
                and (first := seen.setdefault(blake2b(own.data).digest(), person)) != person
            ):
                raise InputError(
                    f"The results of {first} and {person} are the same numbers, so one is a copy. "
                    "Check their files."
                )
            row = people.index(person)
            values[row] += np.float32(weights[row, number]) * own
        _blank_unknown(values, people)
        return values

    def notes(self) -> tuple[str, ...]:
        """Return a sentence on the runs that were averaged, if any were."""
        count, people = len(self.owners), len(self.plan.design.people)
        return (f"{count} results were averaged within their {people} people",) * (count > people)


def _blank_unknown(values: Array, people: Sequence[str]) -> None:
    """Make 0 for everybody where anybody has no number, as on a flat channel."""
    lacking = np.zeros(values.shape[1:], int)
    for own in values:
        lacking += ~np.isfinite(own)
    partly = (lacking > 0) & (lacking < len(people))
    whose = listing(e for e, own in zip(people, values, strict=True) if np.isnan(own[partly]).any())
    if partly.sum() >= (lacking == 0).sum():
        raise InputError(f"Most values of {whose or 'everybody'} are no numbers or have no power.")
    if partly.any():
        tell_loss(
            f"{partly.sum():,} points were not tested, for want of a value of {whose}.",
            partly.sum(),
            partly.size,
        )
    values[:, lacking > 0] = 0
