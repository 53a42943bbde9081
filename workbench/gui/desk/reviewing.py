"""Recording the user's decisions about dipoles."""

from collections.abc import Sequence

from workbench import api
from workbench.core.data import Dipoles
from workbench.core.dipoles.review import Criterion
from workbench.core.errors import listing
from workbench.gui.desk.desk import Desk
from workbench.io.presets import presets
from workbench.steps.dipoles.review import USUAL_CRITERIA, criteria_of
from workbench.study.edit import Edit
from workbench.study.graph import Item


def criteria_name(desk: Desk) -> str:
    name = desk.view.criteria or USUAL_CRITERIA
    return name if name in presets("criteria") else USUAL_CRITERIA


def chosen_criteria(desk: Desk) -> list[Criterion]:
    return criteria_of([criteria_name(desk)])


def review(desk: Desk, title: str, decisions: Sequence[tuple[Item, str]]) -> None:
    """Add edits, as `review_dipoles` takes them, to the reviews of fits."""

    def change(edit: Edit) -> None:
        for number in dict.fromkeys(item.number for item, _ in decisions):
            item, edits = (
                edit.graph[number],
                [text for each, text in decisions if each.number == number],
            )
            if edit.graph.original(item).number in edit.graph.stale and any(
                each.startswith("accept") for each in edits
            ):
                raise api.InputError(
                    f"{edit.graph.original(item).label} is stale. Recompute it before accepting it."
                )
            present = edit.graph.adjustment(item, api.review_dipoles.name)
            edit.adjust(
                item,
                api.review_dipoles,
                edit=[*(present.parameters["edit"] if present else ()), *edits],
            )

    if decisions:
        desk.edit(title, change)


def refit_without(desk: Desk, item: Item, channels: Sequence[str]) -> None:
    fit = desk.graph.original(item)
    bad = [*fit.parameters.get("bad", ()), *channels]
    desk.edit(
        f"Refit without {', '.join(channels)}", lambda edit: edit.revise(fit, bad=bad), desk.select
    )


def later_coregistration(desk: Desk, item: Item) -> Item | None:
    """Return the patient's coregistration, if a fit took the template's skull for lack of it."""
    fit = desk.graph.original(item)
    if fit.step != api.fit_dipole.name or {"trans", "head"} & fit.inputs.keys():
        return None
    if "template" not in desk.result(fit).head_model.lower():
        return None
    placing = desk.resolver.context(fit).placing
    if not placing or placing.anatomy.is_template or "inner_skull" not in placing.anatomy.surfaces:
        return None
    return placing.item if placing.item.holds(api.Coregistration) else None


def refit_with(desk: Desk, item: Item, coregistration: Item) -> None:
    fit = desk.graph.original(item)
    desk.edit("Refit on the MRI", lambda edit: edit.revise(fit, trans=coregistration), desk.select)


def described(dipole: Dipoles) -> str:
    """The first dipole in a line."""
    doubt = f" ⚠ check {listing(dipole.suspects, 2)}" if dipole.suspects else ""
    x, y, z = dipole.position[0] * 1e3
    kinds = {"eeg": " in EEG"}.get(dipole.modality() or "", "")
    if dipole.modality() == "both" and dipole.kind_goodness is not None:
        kinds = " (MEG {:.1%}, EEG {:.1%})".format(*dipole.kind_goodness[0])
    return (
        f"{dipole.time[0] * 1e3:z.1f} ms: head ({x:z.1f}, {y:z.1f}, {z:z.1f}) mm, "
        f"{dipole.amplitude[0] * 1e9:.1f} nAm, g {dipole.g[0]:.1%}{kinds}{doubt}"
    )
