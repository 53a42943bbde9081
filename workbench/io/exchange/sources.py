"""mne's source spaces, forward models, estimates and labels to records and back."""

from dataclasses import replace
from typing import Any

import numpy as np

from workbench.core.data import (
    Anatomy,
    Array,
    Forward,
    Regions,
    SourceEstimate,
    SourceMap,
    SourceSpace,
    StoredActivity,
    Transform,
)
from workbench.core.data.estimate import DirectedActivity, StoredCurrents
from workbench.core.data.sources import HEMISPHERES
from workbench.core.errors import InputError
from workbench.core.imaging.estimates import geometry
from workbench.core.imaging.estimates.arithmetic import as_estimate
from workbench.io.exchange.headers import exact, note_geometry
from workbench.io.exchange.twins import is_a
from workbench.io.fif import forward as forwards
from workbench.io.fif import source_spaces as spaces
from workbench.io.fif.source_spaces import MRI_FRAME, UNNAMED, node_numbers
from workbench.io.results.regions import assembled

_MOST_VALUES = 500_000_000
_UNMOVED = Transform("mri", "mri", np.eye(4))


def sources_from(stored: Any) -> SourceSpace:
    """Return `mne.SourceSpaces`, which must be in the MRI frame."""
    if any(part["coord_frame"] != MRI_FRAME for part in stored):
        raise InputError(
            "These source spaces are in the head frame, and do not say where the MRI is. Give the "
            'forward model itself, in place of its ["src"].'
        )
    return spaces.sources_from_mne(stored, _UNMOVED, stored.info, "The SourceSpaces object")


def _completed(stored: Any, sources: SourceSpace) -> Any:
    """With what mne's reader works out, and no array of a record."""
    stored = stored.copy()
    for part in stored:
        # mne's copy shares these.
        part |= {key: part[key].copy() for key in ("rr", "nn", "tris") if part[key] is not None}
        part |= {"subject_his_id": _subject(sources), "dist_limit": None}
        part |= {"pinfo": None, "patch_inds": None}
        if part["nearest"] is not None:
            order = np.argsort(part["nearest"], kind="stable")
            owners, starts = np.unique(part["nearest"][order], return_index=True)
            part["pinfo"] = np.split(order, starts[1:])
            part["patch_inds"] = np.searchsorted(owners, part["vertno"])
    return stored


def source_spaces_from(sources: SourceSpace) -> Any:
    """Return a copy of the sources as `mne.SourceSpaces`, in the MRI frame."""
    geometry.check_positions(sources)
    return _completed(spaces.sources_to_mne(sources), sources)


def forward_from(stored: Any) -> Forward:
    """Return a copy of an `mne.Forward`, in the precision that it has."""
    forward = forwards.forward_from_mne(stored, "The Forward object")
    channels = dict(zip(stored["info"]["ch_names"], stored["info"]["chs"], strict=True))
    described = {"chs": [channels[name] for name in forward.channels], "comps": (), "dig": ()}
    note_geometry(forward.sensors, described)
    return forward


def mne_forward_from(forward: Forward) -> Any:
    """Return a copy of a forward model as `mne.Forward`, in the head frame."""
    import mne

    stored = forwards.forward_to_mne(forward)
    exact({"chs": stored["info"]["chs"], "comps": (), "dig": ()}, forward.sensors)
    sources, gain = _completed(stored["src"], forward.sources), stored["_orig_sol"]
    for part in sources:
        mne.transform_surface_to(part, "head", stored["mri_head_t"], copy=False)
    (rows, columns), count = gain.shape, len(forward.sources)
    stored.update(
        info=stored["info"].copy(),
        src=sources,
        sol=stored["sol"] | {"data": gain.copy(), "nrow": rows, "ncol": columns, "col_names": []},
        _orig_sol=gain.copy(),
        _orig_sol_grad=None,
        nchan=rows,
        nsource=count,
        source_ori=stored["_orig_source_ori"],
        surf_ori=forward.fixed,
        source_rr=forward.positions,
        source_nn=forward.normals if forward.fixed else np.tile(np.eye(3), (count, 1)),
    )
    return stored


def _subject(sources: SourceSpace, title: str | None = None) -> str | None:
    """An .stc file knows no subject, and its sources are named by its `title`."""
    name = sources.anatomy.name
    is_a_title = name == title and not geometry.has_positions(sources)
    return None if name == UNNAMED or is_a_title else name


def _known(src: Any) -> tuple[SourceSpace, Transform | None]:
    """The sources that `src` holds, and its transform from the head to the MRI."""
    if isinstance(src, Forward | SourceSpace):
        return (src.sources, src.head_to_mri) if isinstance(src, Forward) else (src, None)
    if is_a(src, "mne.SourceSpaces"):
        return sources_from(src), None
    if is_a(src, "mne.Forward") or is_a(src, "mne.InverseOperator"):
        head_to_mri, to_mri = forwards.frames_of(src)
        return spaces.sources_from_mne(src["src"], to_mri, src["info"], "src"), head_to_mri
    raise InputError("src is the estimate's forward model, inverse operator or source spaces.")


def _sources_of(stored: Any, known: SourceSpace | None) -> SourceSpace:
    numbers = tuple(np.array(each, np.int64) for each in stored.vertices)
    on_cortex = is_a(stored, "mne._BaseSurfaceSourceEstimate")
    if known is not None and stored.subject and _subject(known) not in (None, stored.subject):
        raise InputError(
            f"The estimate is of {stored.subject}, but src is of {known.anatomy.name}. Give the "
            "one that it was made with, or morphed to."
        )
    if not on_cortex and len(numbers) > 1:
        if known is None or known.vertices or len(known) != len(stored.data):
            raise InputError(
                "An estimate on several source spaces needs all of their sources, and the forward "
                "model that it was made with: from_mne(estimate, src=forward)."
            )
        return known
    bare = SourceSpace(
        Anatomy(stored.subject or UNNAMED),
        np.full((len(stored.data), 3), np.nan),
        0.0,
        numbers if on_cortex else (),
        nodes=None if on_cortex else numbers[0],
    )
    if known is None:
        return bare
    return geometry.among(
        bare, known if known.vertices else replace(known, nodes=node_numbers(known))
    )


def estimate_from(stored: Any, src: Any, unit: str) -> SourceEstimate:
    """Return a copy of any of mne's source estimates. Without `src` it has no positions."""
    values = stored.data
    if np.iscomplexobj(values) or not (values.size and np.isfinite(values).all()):
        raise InputError("The estimate is empty, complex, or has values that are not numbers.")
    known, head_to_mri = (None, None) if src is None else _known(src)
    activity: StoredActivity | StoredCurrents
    if values.ndim == 2:
        activity = StoredActivity(np.array(values, np.result_type(values, np.float32), order="C"))
    elif head_to_mri is None:
        raise InputError(
            "A vector estimate lies along the head's axes, which only its forward model relates "
            "to the MRI. Give from_mne(estimate, src=forward), or estimate.magnitude()."
        )
    else:
        activity = StoredCurrents(head_to_mri.matrix[:3, :3] @ values)
    return SourceEstimate(
        _sources_of(stored, known),
        activity,
        1 / float(stored.tstep),
        float(stored.tmin),
        values.shape[-1],
        method="",  # As for a file, nothing says what the signs mean.
        condition="Estimate from mne",
        unit=unit,
        signed=bool(values.ndim == 2 and values.min() < 0),
        head_to_mri=head_to_mri,
    )


def values_of(estimate: SourceEstimate, vector: bool = False) -> Array:
    """Return all values (sources, samples), or currents (sources, 3, samples) on the MRI's axes."""
    shape = len(estimate.sources), *[3] * vector, estimate.n_samples
    if (count := np.prod(shape, dtype=float)) > _MOST_VALUES:
        raise InputError(
            f"{estimate.n_samples} samples at {shape[0]} sources would take {8 * count / 1e9:.0f} "
            "GB. Image a shorter span, or read the estimate in parts with its `blocks`."
        )
    values, activity = np.empty(shape), estimate.activity
    for first, block in estimate.blocks():
        last = first + block.shape[1]
        if vector and isinstance(activity, DirectedActivity):
            block = activity.vectors(first, last)
        values[..., first:last] = block
    return values


def mne_estimate_from(result: SourceEstimate | SourceMap, vector: bool | None) -> Any:
    """Return an estimate or a map as mne's source estimate, in SI units."""
    import mne

    estimate, sources = as_estimate(result), result.sources
    turn = estimate.head_to_mri
    if vector is None:
        vector = isinstance(estimate.activity, StoredCurrents) and turn is not None
    if vector and not (turn and isinstance(estimate.activity, DirectedActivity)):
        raise InputError("This estimate does not know its currents' directions. Leave vector out.")
    values = values_of(estimate, vector)
    if vector and turn:
        values = turn.inverse().matrix[:3, :3] @ values
    numbers = [np.array(each) for each in sources.vertices or [node_numbers(sources)]]
    kind = getattr(mne, f"{'Vol' * (not sources.vertices)}{'Vector' * vector}SourceEstimate")
    subject = _subject(sources, estimate.condition)
    return kind(values, numbers, estimate.start, 1 / estimate.sfreq, subject, verbose="error")


def regions_from(labels: list[Any]) -> Regions:
    """Return mne's labels as regions. Only their vertices count, as in a .label file."""
    if len(subjects := {each.subject for each in labels} - {None}) > 1:
        raise InputError(f"The labels are of several subjects: {', '.join(sorted(subjects))}.")
    taken, parts = set[str](), []
    for place, label in enumerate(labels, 1):
        name = str(label.name or f"Label {place}")
        while name in taken:
            name = f"{name} ({place})"
        taken.add(name)
        halves = [label.lh, label.rh] if label.hemi == "both" else [label]
        if not any(len(each.vertices) for each in halves):
            raise InputError(f"The label {name!r} has no vertices. Leave it out.")
        for each in halves:
            count, side = len(each.vertices), HEMISPHERES.index(each.hemi)
            parts.append((np.full(count, name), np.full(count, side), each.vertices))
    names, sides, vertices = map(np.concatenate, zip(*parts, strict=True))
    anatomy, xyz = Anatomy(next(iter(subjects), UNNAMED)), np.full((len(names), 3), np.nan)
    return assembled(anatomy, names, sides, vertices.astype(np.int64), xyz, np.ones(len(names)))


def labels_from(regions: Regions) -> list[Any]:
    """Return each region as an `mne.Label`, with all vertices of its patches and their weights."""
    import mne

    sources = regions.sources
    if not sources.vertices:
        raise InputError("mne's labels lie on a cortex, and these regions are on a lattice.")
    if geometry.has_mesh(sources):
        rows = [geometry.patch_rows(sources, side) for side in (0, 1)]
        vertices, places = [np.arange(len(each)) for each in rows], sources.anatomy.cortex
        positions = [each.white.xyz for each in places]
    else:
        rows, vertices = sources.by_hemisphere(np.arange(len(sources))), list(sources.vertices)
        positions = sources.by_hemisphere(np.nan_to_num(sources.positions))
    labels = []
    for region in regions:
        weights = np.zeros(len(sources) + 1)  # The last is for vertices without a source.
        weights[region.rows] = region.weights
        about = {"name": region.name, "subject": _subject(sources), "verbose": "error"}
        halves = [
            mne.Label(numbers[used], xyz[used], weights[own[used]], side, **about)
            for side, own, numbers, xyz in zip(HEMISPHERES, rows, vertices, positions, strict=True)
            if (used := weights[own] > 0).any()
        ]
        labels += [mne.BiHemiLabel(*halves, region.name)] if halves[1:] else halves
    return labels
