"""The facts of findings, lesions and vessels, navigator images and what a user adds to a report."""

from workbench.core.clinical.surgery.lesion import centre_of, volume_of
from workbench.core.data import Findings, Structure
from workbench.core.data.navigator import NavigatorImages
from workbench.core.data.reports import PinnedView, ReportNotes
from workbench.report.facts.registry import Facts, facts
from workbench.report.region import model_facts


@facts.register
def findings_facts(found: Findings) -> Facts:
    dipoles = found.dipoles
    known = {"kind": "findings", "title": found.title, "findings": len(found), **found.summary}
    known |= model_facts(dipoles)
    for row, details in enumerate(found.details):
        known[f"finding {row + 1}"] = {
            "name": dipoles.review(row).name,
            "verdict": dipoles.review(row).verdict or "not reviewed",
            "position_mm": (dipoles.position[row] * 1e3).round(1).tolist(),
            "g_percent": round(float(dipoles.g[row]) * 100, 1),
            **details,
        }
    return known


@facts.register
def structure_facts(structure: Structure) -> Facts:
    return {
        "kind": structure.kind,
        "name": structure.name,
        "subject": structure.anatomy.name,
        "volume_cm3": round(volume_of(structure) * 1e6, 2),
        "centre_mri_mm": (centre_of(structure) * 1e3).round(1).tolist(),
        "notes": list(structure.notes),
    }


@facts.register
def navigator_facts(images: NavigatorImages) -> Facts:
    places = (images.positions * 1e3).round(1).tolist()
    return {
        "kind": "navigator images",
        "markers": len(images),
        "voxels": list(images.volume.data.shape),
        "voxel_size_mm": (images.volume.voxel_size * 1e3).round(3).tolist(),
        "frame_of_reference": "the source series'" if images.series else "new",
        **{
            f"marker_{number}": "{}: scanner RAS {} {} {} mm".format(name, *place)
            for number, name, place in zip(images.marker_numbers, images.names, places, strict=True)
        },
    }


@facts.register
def _(notes: ReportNotes) -> Facts:
    words = sum(len(text.split()) for text in notes.written.values())
    known = {"words": words, "left_out": list(notes.leave_out)}
    return {"kind": "report notes", **known, "included": list(notes.include)}


@facts.register
def _(view: PinnedView) -> Facts:
    return {"kind": "pinned view", "caption": view.caption, "anonymous": view.anonymous}
