"""How far the study's findings are from its lesions and vessels."""

from collections.abc import Sequence

from workbench.core.clinical.surgery.distances import LesionDistance, lesion_distance
from workbench.core.data import Structure
from workbench.study.patient.findings import ListedFinding


def distances_of(
    finding: ListedFinding, structures: Sequence[Structure] | None = None, kind: str = "lesion"
) -> list[LesionDistance]:
    """Return a finding's distance from each of the `structures` of a `kind`, in their order.

    By default they are all those on its MRI. The list is empty if it lies on none.
    """
    if not (placing := finding.placing):
        return []
    resolver = finding.context.resolver
    if structures is None:
        structures = [resolver.result(each) for each in resolver.structures_on(placing.anatomy)]
    result = resolver.result(finding.item)
    return [
        lesion_distance(each, result, finding.row, placing.head_to_mri, placing.placed)
        for each in structures
        if each.kind == kind
    ]


def nearest_of(
    finding: ListedFinding, structures: Sequence[Structure] | None = None, kind: str = "lesion"
) -> LesionDistance | None:
    """Return the least of `distances_of`; None if there is none."""
    found = distances_of(finding, structures, kind)
    return min(found, key=lambda each: each.distance, default=None)
