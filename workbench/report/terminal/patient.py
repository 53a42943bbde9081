"""A study's patient, visits and runs as text for a terminal."""

from workbench.core.data import Coregistration, Covariance, Events, SkullCalibration, Spikes
from workbench.core.forward.heads.model import HeadModel
from workbench.study.graph import Item
from workbench.study.patient.resolver import Resolver


def patient_lines(resolver: Resolver) -> list[str]:
    """Return the lines. A number in brackets is an item's."""
    patient = resolver.patient

    def line(item: Item, depth: int, role: str = "") -> str:
        marks = ["in use"] * (resolver.can_be_chosen(item) and resolver.context(item).is_in_use())
        marks += ["stale"] * (item.number in resolver.graph.stale)
        text = f"{role}{': ' * bool(role)}[{item.number}] {' '.join(item.label.split())}"
        return "  " * depth + text + f" ({', '.join(marks)})" * bool(marks)

    lines = [f"Patient: {patient.title or 'not named'}"]
    lines += [line(resolver.anatomy, 0, "MRI")] if resolver.anatomy else []
    for visit in patient.visits:
        shared = resolver.context(visit.runs[0]).of_visit(
            Coregistration, HeadModel, Covariance, SkullCalibration
        )
        lines += [visit.title, *(line(each, 1) for each in shared)]
        for run in visit.runs:
            own = resolver.context(run).of_run(Events, Spikes)
            lines += [line(run, 1, "Run"), *(line(each, 2) for each in own)]
    lines += [line(each, 0, "Empty room") for each in patient.empty_rooms]
    return lines + [line(each, 0, "Another person") for each in patient.others]
