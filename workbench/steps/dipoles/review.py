"""Accepting, naming and tabulating dipoles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

from workbench.core.data import (
    Anatomy,
    Coregistration,
    DipoleModel,
    Dipoles,
    Findings,
    Table,
    Transform,
)
from workbench.core.dipoles.review import SYNTAX, Criterion, carried, dipoles_of, reviewed
from workbench.core.dipoles.uncertainty.errors import as_coregistered
from workbench.core.errors import InputError, unknown
from workbench.io.presets import presets
from workbench.report.dipole_table import dipole_columns
from workbench.study.steps.parameter import Param
from workbench.study.steps.step import step

Reviewed = Dipoles | DipoleModel | Findings
USUAL_CRITERIA = "Usual"
_CRITERIA = (
    "Rules such as 'g >= 80' on g, Q, region, volume, prob, total-noise or channels, or a "
    "preset's name."
)


def criteria_of(texts: Sequence[str]) -> list[Criterion]:
    """Return the criteria that `texts` spell out, or name among the site's presets."""
    known = presets("criteria")
    for name in (text for text in texts if text not in known and not {"<", ">"} & set(text)):
        raise unknown("preset of criteria", name, known)
    return [Criterion.parse(rule) for text in texts for rule in known.get(text, [text])]


def _label(result: Reviewed) -> str:
    reviews = dipoles_of(result).reviews
    return (
        f"Review: {sum(each.verdict == 'accepted' for each in reviews)} of {len(reviews)} accepted"
    )


def _carry(settings: Mapping[str, Any], old: Reviewed, new: Reviewed) -> dict[str, Any]:
    by_time = isinstance(old, Dipoles) and isinstance(new, Dipoles)
    return {"edit": carried(settings["edit"], dipoles_of(old), dipoles_of(new), by_time)}


@step(
    "Review dipoles",
    menu="Dipoles",
    adjusts=True,
    label=_label,
    presets=("criteria",),
    carry=_carry,
)
def review_dipoles(
    dipoles: Annotated[Reviewed, Param("The dipoles, model or findings to review.")],
    edit: Annotated[
        Sequence[str],
        Param(
            f"Decisions, made in order: {SYNTAX}. N counts from 1, or is 'all'.",
            label="Decisions",
            personal=True,
            otherwise="left unreviewed",
            blank="no changes",
        ),
    ] = (),
    criteria: Annotated[
        Sequence[str],
        Param(
            f"First accept or reject each by these. {_CRITERIA}",
            personal=True,
            otherwise="left unreviewed",
            blank="not applied",
        ),
    ] = (),
) -> Reviewed:
    """Accept or reject dipoles, and give them names, colours, groups and notes.

    With `accept N at X Y Z`, the acceptance lapses if a recomputed dipole is elsewhere; in a study,
    a plain one lapses beyond 10 mm. There, decisions follow their dipoles when the rows change.
    Return the same kind of result, with the decisions.
    """
    result = reviewed(dipoles_of(dipoles), edit, criteria_of(criteria))
    return result if isinstance(dipoles, Dipoles) else replace(dipoles, dipoles=result)


@step("Dipole table", menu="Dipoles", version=2, presets=("criteria",))
def dipole_table(
    dipoles: Annotated[Reviewed, Param("The dipoles, model or findings to list.")],
    trans: Annotated[
        Coregistration | Transform | None,
        Param(
            "For MRI and MNI coordinates.", label="Coregistration", blank="head coordinates only"
        ),
    ] = None,
    subject: Annotated[
        Anatomy | None, Param("The anatomy, if trans is a file.", blank="the coregistration's")
    ] = None,
    criteria: Annotated[Sequence[str], Param(_CRITERIA)] = (USUAL_CRITERIA,),
) -> Table:
    """Tabulate dipoles with their statistics, their review and their coordinates in each frame.

    Return a table with a row for each dipole. The titles of its columns give their units.
    """
    table = dipoles_of(dipoles)
    if isinstance(trans, Coregistration):
        table = as_coregistered(table, trans)
        subject, trans = subject or trans.anatomy, trans.head_to_mri
    if (trans is None) != (subject is None):
        raise InputError("MRI coordinates need both the subject and the transform.")
    columns = dipole_columns(
        table, criteria_of(criteria), subject, trans and trans.directed("head", "mri")
    )
    return Table(tuple(columns), tuple(zip(*columns.values(), strict=True)))
