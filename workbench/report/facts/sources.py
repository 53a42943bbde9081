"""The facts of heads, source spaces and what is imaged on them."""

import numpy as np

from workbench.core.data import (
    Anatomy,
    Coregistration,
    Forward,
    Points,
    Regions,
    SkullCalibration,
    SourceEstimate,
    SourceMap,
    SourceSpace,
)
from workbench.core.data.anatomy import LANDMARKS
from workbench.core.forward.bem.conductor import Bem
from workbench.core.forward.bem.layered import LayeredBem
from workbench.core.forward.heads.model import HeadModel
from workbench.core.forward.spheres.sphere import Sphere
from workbench.report.facts.registry import Facts, facts


@facts.register
def _(anatomy: Anatomy) -> Facts:
    t1 = anatomy.t1
    return {
        "kind": "anatomy",
        "name": anatomy.name,
        "voxels": t1 and list(t1.data.shape),
        "voxel_mm": t1 and np.round(t1.voxel_size * 1e3, 3).tolist(),
        "triangles": {name: len(each.triangles) for name, each in anatomy.surfaces.items()},
        "cortex_vertices": [len(each.white.xyz) for each in anatomy.cortex],
        "parcellation": anatomy.parcellation is not None,
        "landmarks": anatomy.landmarks is not None,
        "mni_coordinates": anatomy.to_mni is not None,
        **({"caveat": anatomy.caveat} if anatomy.caveat else {}),
    }


@facts.register
def _(points: Points) -> Facts:
    places = np.round(points.xyz * 1e3, 2).tolist()
    if type(points) is not Points or len(places) != len(LANDMARKS):
        return {"kind": "points", "frame": points.frame, "points": len(places)}
    named = {f"{name}_mm": xyz for name, xyz in zip(LANDMARKS, places, strict=True)}
    return {"kind": "landmarks", "frame": points.frame, **named}


@facts.register
def _(result: Coregistration) -> Facts:
    median = round(result.median_distance * 1e3, 2) if result.used.any() else None
    return {
        "kind": "coregistration",
        "anatomy": result.anatomy.name,
        "points": len(result.used),
        "left_out": int((~result.used & np.isfinite(result.distances)).sum()),
        "median_distance_mm": median,
        "shift_mm": np.round(result.head_to_mri.matrix[:3, 3] * 1e3, 2).tolist(),
        **({"caveat": result.anatomy.caveat} if result.anatomy.caveat else {}),
    }


@facts.register
def _(head: HeadModel) -> Facts:
    origin = np.round(head.conductor.origin * 1e3, 1).tolist()
    known: Facts = {"kind": "head model", "model": head.title, "origin_head_mm": origin}
    if isinstance(layers := head.conductor, LayeredBem):
        known["triangles"] = [len(surface.triangles) for surface in layers.surfaces[::-1]]
        known["conductivities_S_per_m"] = list(layers.conductivities)
    if isinstance(sphere := head.conductor, Sphere) and sphere.radii:
        known["radii_mm"] = [round(radius * 1e3, 1) for radius in sphere.radii]
        known["conductivities_S_per_m"] = list(sphere.conductivities)
    if isinstance(bem := head.conductor, Bem):
        known["triangles"] = [len(surface.triangles) for surface in bem.surfaces[::-1]]
        known["conductivities_S_per_m"] = list(bem.conductivities[::-1])
    if head.anatomy:
        known["subject"] = head.anatomy.name
        known |= {"caveat": head.anatomy.caveat} if head.anatomy.caveat else {}
    return known


@facts.register
def _(skull: SkullCalibration) -> Facts:
    return {
        "kind": "skull calibration",
        "conductivity_S_per_m": float(f"{skull.conductivity:.3g}"),
        "limits_95_S_per_m": [float(f"{each:.3g}") for each in skull.limits],
        "head": skull.head,
        "time_ms": round(skull.time * 1e3, 1),
        "g_meg_percent": round(skull.goodness[0] * 100, 1),
        "g_eeg_percent": round(skull.goodness[1] * 100, 1),
    }


def _source_facts(sources: SourceSpace) -> Facts:
    return {
        "subject": sources.anatomy.name,
        "space": "cortex" if sources.vertices else "volume",
        "sources": len(sources),
        **({"left_and_right": list(map(len, sources.vertices))} if sources.vertices else {}),
        "spacing_mm": round(sources.spacing * 1e3, 2) or None,
        **({} if sources.areas is None else {"area_cm2": round(float(sources.areas.sum()) * 1e4)}),
        **({"caveat": sources.anatomy.caveat} if sources.anatomy.caveat else {}),
    }


@facts.register
def _(sources: SourceSpace) -> Facts:
    return {"kind": "source space", **_source_facts(sources)}


@facts.register
def _(forward: Forward) -> Facts:
    return {
        "kind": "forward model",
        **({"head_model": forward.model, "left_out": forward.left_out} if forward.model else {}),
        "n_channels": len(forward.channels),
        "compensation_grade": forward.grade,
        "orientation": "fixed" if forward.fixed else "free",
        **_source_facts(forward.sources),
    }


@facts.register
def _(source_map: SourceMap) -> Facts:
    return {
        "kind": "source map",
        "title": source_map.title,
        "range": [float(source_map.values.min()), float(source_map.values.max())],
        "unit": source_map.unit,
        **({"notes": list(source_map.notes)} if source_map.notes else {}),
        **_source_facts(source_map.sources),
    }


@facts.register
def _(estimate: SourceEstimate) -> Facts:
    last = estimate.start + (estimate.n_samples - 1) / estimate.sfreq
    return {
        "kind": "source estimate",
        "method": estimate.method,
        "condition": estimate.condition,
        "unit": estimate.shown_unit,
        "signed": estimate.signed,
        "sfreq": estimate.sfreq,
        "n_samples": estimate.n_samples,
        "window_ms": [round(estimate.start * 1e3, 3), round(last * 1e3, 3)],
        **({"notes": list(estimate.notes)} if estimate.notes else {}),
        **_source_facts(estimate.sources),
    }


@facts.register
def _(regions: Regions) -> Facts:
    sizes = {each.name: len(each.rows) for each in regions.items}
    return {"kind": "regions", "regions": sizes, **_source_facts(regions.sources)}
