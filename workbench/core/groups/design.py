"""From the columns of a table of people to the model that is tested."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from workbench.core.data.group_tests import GroupDesign
from workbench.core.errors import InputError, listing, unknown
from workbench.core.feedback import note, warn
from workbench.core.record import Array
from workbench.core.statistics.clusters import Permuting
from workbench.core.statistics.linear_model import LinearModel

NAMES_GROUPS = re.compile(r"(study|subject|participant)?(group|grp|diagnosis|dx|cohort|arm)s?")
"""The titles of columns that hold groups, in lower case and without spaces."""
_NAMES_CATEGORIES = re.compile(rf"{NAMES_GROUPS.pattern}|site|cent(re|er)|scanner|system|sex")
_REFERENCE = re.compile(
    r"(healthy|normal|typical)?(control|ctrl|ctl|con|hc|nc|cn|td)s?|healthy|normal|typical"
    r"|placebo|sham|none|no|false"
)
_FEWEST_IN_GROUP, _FEWEST_IN_REGRESSION, _FEWEST_DEGREES = 3, 6, 3
_MOST_CODES = 4
_MOST_LEVERAGE = 0.95
_MOST_SHARED = 0.95
# A confounder is screened for at a lenient p (Maldonado and Greenland 1993).
_CONFOUNDING_P, _LEAST_IMBALANCE, _MOST_CONFOUNDED = 0.2, 0.05, 0.8


class Trait(NamedTuple):
    """A column of the table: the text or the number of each person for whom it is known."""

    title: str
    cells: Mapping[str, str | float]

    def of(self, people: Sequence[str]) -> Array:
        return np.array([self.cells[person] for person in people])

    @property
    def is_numbers(self) -> bool:
        return not any(isinstance(cell, str) for cell in self.cells.values())

    def may_be_codes(self, people: Sequence[str]) -> bool:
        """Return whether these people's numbers may stand for categories."""
        values = np.unique(self.of(people))
        is_few = len(values) <= min(_MOST_CODES, len(people) / 2) and np.ptp(values) < 10
        is_named = _NAMES_CATEGORIES.fullmatch(_folded(self.title))
        return bool(is_named or (is_few and (values % 1 == 0).all()))


class Amounts(NamedTuple):
    """Each person's amount of data (people,) in `noun`, to whose `power` a result is biased."""

    values: Array
    noun: str
    power: float


@dataclass(frozen=True)
class GroupPlan:
    """A `design` with the columns (people, k) of its covariates. `left_out` counts who is not in.

    With `own_variances`, each group has its own.
    """

    design: GroupDesign
    covariates: Array
    own_variances: bool
    left_out: int = 0

    @property
    def model(self) -> LinearModel:
        return LinearModel(self.design.values, self.covariates, self.own_variances)

    def with_covariate(self, title: str, columns: Array) -> "GroupPlan":
        """Return the plan with these `columns` (people, k), unless they add nothing."""
        design, kept = self.design, self.covariates
        for column in columns.T:
            if np.ptp(column) and _explained(column, kept) < 1 - 1e-9:
                kept = np.c_[kept, column / column.std()]
        if kept is self.covariates:
            return self
        if len(kept) - 2 - kept.shape[1] < _FEWEST_DEGREES:
            raise InputError(f"{len(kept)} people are too few to allow for {title} as well.")
        if _explained(design.values, kept) > _MOST_SHARED:
            raise InputError(
                f"{title} tells {design.column} almost exactly, so their effects cannot be told "
                "apart. Leave it out of the covariates."
            )
        design = replace(design, covariates=(*design.covariates, title))
        return replace(self, design=design, covariates=kept)

    def with_amounts(self, amounts: Amounts, what: str) -> "GroupPlan":
        """Return the plan with the amounts of data as a covariate, if they go with the column."""
        design, (values, noun, power) = self.design, amounts
        if np.ptp(values) <= _LEAST_IMBALANCE * values.mean():
            return self
        ends = np.polyval(np.polyfit(design.values, values, 1), [*design.ends.values()])
        related = scipy.stats.pearsonr(design.values, values**power)
        if related.pvalue > _CONFOUNDING_P or np.ptp(ends) <= _LEAST_IMBALANCE * values.mean():
            return self
        told = " and ".join(f"{n:.0f} in {name}" for name, n in zip(design.ends, ends, strict=True))
        told = f"{what} depends on the number of {noun}, which averages {told}"
        if related.statistic**2 > _MOST_CONFOUNDED:
            raise InputError(
                f"{told}. That alone would make a difference, and cannot be allowed for. Compute "
                f"everybody's result from the same number of {noun}."
            )
        note(f"{told}. The test allows for that.")
        return self.with_covariate(f"the number of {noun}", values[:, None] ** power)

    @property
    def description(self) -> str:
        """Who is compared with whom, and what is allowed for."""
        design = self.design
        if design.groups:
            (first, second), sizes = design.groups, design.sizes
            who = f"{first} ({sizes[0]} people) minus {second} ({sizes[1]})"
        else:
            span = f"{design.values.min():g} to {design.values.max():g}"
            who = f"regression on {design.column} ({span}) in {len(design.people)} people"
        who += f", allowing for {listing(design.covariates)}" * bool(design.covariates)
        return who + f"; {self.left_out} left out for missing values" * bool(self.left_out)

    def notes(self, permuting: Permuting) -> tuple[str, ...]:
        """Return the design in sentences, and warn if it cannot reach `alpha`."""
        design, sizes = self.design, self.design.sizes
        least = (1 + (sizes[0] == sizes[-1])) / math.comb(sum(sizes), sizes[0])
        if design.groups and least > permuting.alpha:
            warn(
                f"Groups of {sizes[0]} and {sizes[1]} are too small: p cannot be expected below "
                f"{least:.2g}."
            )
        flips = " and as many sign flips" * self.needs_flips
        statistic = "Welch's" if self.own_variances else "Student's"
        return (
            f"Design: {self.description}",
            f"t is positive where {'the value ' * (not design.groups)}{design.direction(1)}",
            f"{statistic} t, against {permuting.permutations} shuffles{flips}",
        )

    @property
    def needs_flips(self) -> bool:
        """Whether people may differ in their variances, which shuffles alone do not allow."""
        return self.own_variances or not self.design.groups


def _folded(text: str) -> str:
    return re.sub(r"[\W_]", "", text.casefold())


def _explained(values: Array, columns: Array) -> float:
    """The share of the variance of `values` (n,) that `columns` (n, k) account for."""
    basis = np.linalg.qr(np.c_[np.ones(len(values)), columns - columns.mean(axis=0)])[0]
    centred = values - values.mean()
    return float(np.sum((centred @ basis) ** 2) / (centred @ centred))


def _level_name(trait: Trait, cell: str | float) -> str:
    return cell if isinstance(cell, str) else f"{trait.title} {cell:g}"


def _two_levels(trait: Trait, people: Sequence[str], named: Sequence[str]) -> list[str | float]:
    """The group that is subtracted comes second. The order of the rows never decides."""
    counts = Counter(trait.cells[person] for person in people)
    spelt = {each if isinstance(each, str) else f"{each:g}": each for each in sorted(counts)}
    if named:
        known = {text.casefold(): level for text, level in spelt.items()}
        for name in named:
            if name.strip().casefold() not in known:
                raise unknown(trait.title, name, spelt)
        levels = [known[name.strip().casefold()] for name in named]
        if len(set(levels)) != 2 or len(levels) != 2:
            raise InputError("groups takes two different groups; the second is subtracted.")
        return levels
    if len(counts) > 2:
        told = listing(f"{text} ({counts[level]})" for text, level in spelt.items())
        slope = ", or choose regress if the numbers are amounts" * trait.is_numbers
        raise InputError(
            f"{trait.title} has {len(counts)} values: {told}. Name two in groups{slope}."
        )
    if trait.is_numbers:
        return sorted(counts, reverse=True)
    folded = {level: _folded(str(level)) for level in counts}
    return sorted(counts, key=lambda each: (bool(_REFERENCE.fullmatch(folded[each])), folded[each]))


def _check_outliers(trait: Trait, people: Sequence[str]) -> None:
    """Such as 999 for an age that is not known."""
    values = trait.of(people)
    squares = (values - values.mean()) ** 2
    if len(set(values)) > 2 and squares.max() / squares.sum() + 1 / len(values) > _MOST_LEVERAGE:
        far = int(squares.argmax())
        raise InputError(
            f"The {trait.title} of {people[far]}, {values[far]:g}, is so far from the others' that "
            "it alone would decide the slope. Correct it, or write n/a if it is not known."
        )


def _design(
    trait: Trait, people: Sequence[str], groups: Sequence[str], regress: bool
) -> GroupDesign:
    if len(levels := set(trait.of(people).tolist())) < 2:
        found = f"everybody's is {levels.pop()!r}" if levels else "nobody's is known"
        raise InputError(f"There is nothing to compare in {trait.title}: {found}.")
    if regress and (groups or not trait.is_numbers):
        raise InputError(f"A regression needs numbers in {trait.title}, and no groups.")
    if regress or (
        trait.is_numbers and not groups and len(levels) > 2 and not trait.may_be_codes(people)
    ):
        if len(people) < _FEWEST_IN_REGRESSION:
            raise InputError(
                f"A regression needs {_FEWEST_IN_REGRESSION} people, and {trait.title} is known "
                f"for {len(people)}."
            )
        _check_outliers(trait, people)
        return GroupDesign(trait.title, (), tuple(people), trait.of(people).astype(float))
    first, second = _two_levels(trait, people, groups)
    if others := [person for person in people if trait.cells[person] not in (first, second)]:
        told = (f"{person} ({_level_name(trait, trait.cells[person])})" for person in others)
        note(f"Left out, as they are in neither group: {listing(told)}.")
    people = [person for person in people if person not in others]
    names = _level_name(trait, first), _level_name(trait, second)
    design = GroupDesign(trait.title, names, tuple(people), 1.0 * (trait.of(people) == first))
    for name, size in zip(names, design.sizes, strict=True):
        if size < _FEWEST_IN_GROUP:
            raise InputError(
                f"{name} has {size} {'person' if size == 1 else 'people'} with results, and a "
                f"group needs {_FEWEST_IN_GROUP} to show how people vary."
            )
    return design


def _columns(trait: Trait, people: Sequence[str]) -> Array:
    """Numbers as they are, and a column for each category but one."""
    values = trait.of(people)
    if trait.is_numbers and not trait.may_be_codes(people):
        _check_outliers(trait, people)
        return values[:, None].astype(float)
    return 1.0 * (values[:, None] == np.unique(values)[1:])


def planned(
    people: Sequence[str],
    trait: Trait,
    covariates: Sequence[Trait] = (),
    groups: Sequence[str] = (),
    regress: bool = False,
    equal_variances: bool = False,
) -> GroupPlan:
    """Return the test of `trait` among those `people` for whom it and the covariates are known.

    Two values make groups, and numbers a regression. Of more categories, `groups` must name two.
    """
    known = sorted(set(people))
    for each in (trait, *covariates):
        if lacking := [person for person in known if person not in each.cells]:
            warn(f"Left out, as their {each.title} is not known: {listing(lacking)}.")
        known = [person for person in known if person in each.cells]
    design = _design(trait, known, groups, regress)
    own_variances = bool(design.groups) and not equal_variances
    nothing = np.empty((len(design.people), 0))
    plan = GroupPlan(design, nothing, own_variances, len(set(people)) - len(known))
    for each in covariates:
        wider = plan.with_covariate(each.title, _columns(each, design.people))
        if wider is plan:
            note(f"{each.title} adds nothing as a covariate among these people, and was not used.")
        plan = wider
    return plan


def warn_of_imbalance(design: GroupDesign, other: Trait) -> None:
    """Warn if the tested column goes with another, such as age, that is no covariate."""
    at = [k for k, person in enumerate(design.people) if person in other.cells]
    values, tested = other.of([design.people[k] for k in at]), design.values[at]
    if other.title in (design.column, *design.covariates) or len(set(values)) < 2:
        return
    if np.ptp(tested) and len(at) >= _FEWEST_IN_REGRESSION:
        values = values if other.is_numbers else 1.0 * (values == min(values))
        if (p := scipy.stats.pearsonr(tested, values).pvalue) < 0.05:
            warn(
                f"{design.column} goes with {other.title} (p = {p:.2g}), which may explain a "
                f"finding. To allow for it, give {other.title} in covariates."
            )
