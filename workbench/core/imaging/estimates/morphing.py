"""Carrying estimates and maps to another subject's sources, or to sources that all share."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from workbench.core.anatomy.cortex.morph import morph_matrix
from workbench.core.data import SourceEstimate, SourceMap, SourceSpace
from workbench.core.errors import InputError
from workbench.core.feedback import note, stage
from workbench.core.imaging.estimates import arithmetic
from workbench.core.imaging.estimates import geometry as space
from workbench.core.imaging.estimates.arithmetic import Values

_MOST_CAVEATS = 3


def check_spheres(origin: SourceSpace) -> None:
    """Refuse sources on a cortex that has no registration spheres."""
    if origin.vertices and not (
        origin.anatomy.cortex and origin.anatomy.cortex[0].sphere is not None
    ):
        raise InputError(
            f"The sources of {origin.anatomy.name} have no registration spheres. Give subject to "
            "morph: the FreeSurfer subject that they were made for, with its surf/?h.sphere.reg."
        )


def with_caveats(target: SourceSpace, origins: Sequence[SourceSpace]) -> SourceSpace:
    """Return `target` with the caveats of all the anatomies, and warn of each."""
    caveats = dict.fromkeys(each.anatomy.caveat for each in (target, *origins))
    if len(caveats) > _MOST_CAVEATS:  # Each scaled template goes on to give its own scale.
        caveats = dict.fromkeys("".join(each.partition(". ")[:2]).strip() for each in caveats)
    for caveat in filter(None, caveats):
        note(caveat)
    return replace(target, anatomy=replace(target.anatomy, caveat=" ".join(filter(None, caveats))))


def morphed_to(result: Values, target: SourceSpace, smooth: int) -> Values:
    """Return `result` on `target`; on a cortex, after `smooth` rounds of averaging neighbours."""
    origin = result.sources
    if origin.vertices:
        return arithmetic.morphed(result, morph_matrix(origin, target, smooth), target)
    if smooth:
        note("A lattice is interpolated, and smooth is not used.")
    return arithmetic.morphed(result, space.lattice_morph_matrix(origin, target), target)


def on_shared_sources(
    estimates: Sequence[SourceEstimate | SourceMap],
    target_for: Callable[[SourceSpace], SourceSpace],
) -> list[SourceEstimate | SourceMap]:
    """Return them as they are if their sources are the same; else morphed to `target_for` them."""
    origins, results = [each.sources for each in estimates], list(estimates)
    if all(space.same_sources(origins[0], each) for each in origins):
        results[0] = replace(results[0], sources=with_caveats(origins[0], origins))
    else:
        if len({bool(each.vertices) for each in origins}) > 1:
            raise InputError("Some are on a cortex and others on a lattice. Use one kind for all.")
        for each in origins:
            check_spheres(each)
        target = with_caveats(target_for(origins[0]), origins)
        for k, result in enumerate(estimates):
            with stage(k / len(results), (k + 1) / len(results)):
                results[k] = morphed_to(result, target, 0)
    return results
