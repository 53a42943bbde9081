"""What a result contributes to a report."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, TypeVar

from workbench.core.data import Table
from workbench.report.facts import check_own, facts
from workbench.report.terminal.summary import fact_texts
from workbench.study.steps.wording import column_title

T = TypeVar("T")


@dataclass(frozen=True)
class Section:
    """A part of a report: plain `paragraphs`, then `tables`, then `figures`.

    A figure is a function that draws on the matplotlib Figure that it is given. That is as wide as
    the page's text, 7 inches; the function may set its height.
    """

    title: str
    paragraphs: tuple[str, ...] = ()
    tables: tuple[Table, ...] = ()
    figures: tuple[Callable[[Any], object], ...] = ()


@singledispatch
def section_of(result: object) -> Section:
    """Return the result's part of a report.

    Unless its type has one of its own, that lists its facts.
    """
    if isinstance(result, Table):
        return Section("Table", tables=(result,))
    return Section(
        str(getattr(result, "title", type(result).__name__)), tables=(facts_table(result),)
    )


def facts_table(result: object) -> Table:
    known = fact_texts(facts(result)).items()
    return Table(("Fact", "Value"), tuple((column_title(name), text) for name, text in known))


def report_section(kind: type[T]) -> Callable[[Callable[[T], Section]], Callable[[T], Section]]:
    """Return a decorator for the function that makes the report's section for the type `kind`."""

    def declare(function: Callable[[T], Section]) -> Callable[[T], Section]:
        check_own(kind, function)
        section_of.register(kind, function)
        return function

    return declare
