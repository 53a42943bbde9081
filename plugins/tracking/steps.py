"""The steps: tracking, and its result as types that the built-in views show."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Literal

import numpy as np
import scipy

from workbench import api

from .tracker import Settings, track
from .tracks import DipoleTracks, TrackDensity

_CROWDED = 0.05


@api.step("Track dipoles", menu="Plugins", label=lambda tracks: tracks.title)
def track_dipoles(
    data: api.Averages,
    span: Annotated[
        tuple[float, float] | None,
        api.Param("The times to track.", "ms", parts=("from", "to"), blank="all"),
    ] = None,
    condition: api.ConditionName = None,
    *,
    options: api.ModelOptions,
    particles: Annotated[
        int, api.Param("More search better, and take longer.", minimum=100, maximum=1_000_000)
    ] = 10_000,
    most: Annotated[
        int, api.Param("At any one time.", label="Most dipoles", minimum=1, maximum=10)
    ] = 5,
    spacing: Annotated[
        float, api.Param("Between the dipoles' places.", "mm", minimum=3, maximum=15, advanced=True)
    ] = 4,
    birth_rate: Annotated[
        float,
        api.Param("How often a dipole is expected to appear.", "Hz", minimum=0.01, advanced=True),
    ] = 5,
    lifetime: Annotated[
        float, api.Param("How long a dipole is expected to last.", "ms", minimum=1, advanced=True)
    ] = 100,
    drift: Annotated[
        float,
        api.Param(
            "How far a dipole is expected to wander in 100 ms.",
            "mm",
            minimum=1,
            maximum=1000,
            advanced=True,
        ),
    ] = 15,
    reach: Annotated[
        float,
        api.Param(
            "Parallel dipoles this near, at different times, are one source.",
            "mm",
            minimum=0,
            advanced=True,
            label="One source within",
        ),
    ] = 20,
    model_error: Annotated[
        float,
        api.Param(
            "This share of the whole field counts as noise in every pattern, so that errors of "
            "the head model are not taken for sources. Less lets fainter sources through.",
            "%",
            minimum=0,
            maximum=20,
            advanced=True,
        ),
    ] = 1,
    random_seed: Annotated[
        int, api.Param("The seed of the random numbers.", minimum=0, advanced=True)
    ] = 0,
) -> DipoleTracks:
    """Follow an unknown, changing number of dipoles through an average, by particle filter.

    The baseline, or the time before 0, shows what the background is like. Returns each source's
    path, moment and probability over time.
    """
    average = data.condition(condition)
    if options.noise == "auto" and not (average.noise or average.epochs):
        # The baseline sets the noise's level, and would seem too quiet to a model fitted to it.
        options = replace(options, noise="fixed")
    given = api.dipole_input(data, condition=condition, **vars(options))
    settings = Settings(
        particles,
        most,
        spacing / 1e3,
        birth_rate,
        lifetime / 1e3,
        drift / 1e3,
        reach / 1e3,
        model_error / 100,
        random_seed,
        # The trials show slow noise that the baseline hides.
        least_level=1.0 if options.noise == "auto" and given.evoked.noise else 0.0,
    )
    tracks = track(given, _samples(given.evoked, span), settings)
    _check(tracks, given)
    return tracks


def _samples(evoked: api.Evoked, span: tuple[float, float] | None) -> slice:
    if span is None:
        return slice(None)
    if span[1] < span[0]:
        raise api.InputError(f"The span ends ({span[1]:g} ms) before it begins ({span[0]:g} ms).")
    return slice(evoked.sample_at(span[0] / 1e3), evoked.sample_at(span[1] / 1e3) + 1)


def _check(tracks: DipoleTracks, given: api.DipoleInput) -> None:
    most = len(tracks.orders) - 1
    if not len(tracks):
        api.warn("No source stands out from the background.")
        return
    if (full := tracks.orders.argmax(axis=0) == most).mean() > _CROWDED:
        api.warn(
            f"At {full.sum()} of {len(full)} samples the filter used all {most} dipoles, and may "
            "need more. Raise most, or narrow the channels."
        )
    for k in np.flatnonzero(given.clearance(tracks.positions) < tracks.spacing):
        api.warn(
            f"Source {k + 1} is at the boundary of the search, where artefacts end up. Look at "
            "the channels above it, and check the head model."
        )


@api.step(
    "Tracked sources as dipoles",
    menu="Plugins",
    label=lambda dipoles: f"{len(dipoles)} tracked dipoles",
)
def tracked_dipoles(
    tracks: DipoleTracks,
    pick: Annotated[
        Literal["peak", "each"],
        api.Param(
            "Of each source, keep the strongest sample or all.",
            label="Keep",
            titles={"peak": "The strongest", "each": "Every sample"},
        ),
    ] = "peak",
    sources: Annotated[
        Sequence[int], api.Param("Their numbers, from 1.", blank="all", personal=True)
    ] = (),
) -> api.Dipoles:
    """Turn tracked sources into dipoles, to see them on the MRI, review them or start a model.

    Returns a dipole for each source's strongest sample, or for each of its samples.
    """
    if not len(tracks):
        raise api.InputError("The tracking found no source, so there are no dipoles.")
    if wrong := [number for number in sources if not 1 <= number <= len(tracks)]:
        raise api.InputError(f"There is no source {wrong[0]}. Choose from 1 to {len(tracks)}.")
    rows, samples = np.nonzero(tracks.presence)
    kept = np.isin(rows + 1, sources) if sources else np.ones(len(rows), bool)
    if pick == "peak":
        kept &= samples == tracks.peaks[rows]
    rows, samples = at = rows[kept], samples[kept]
    return api.Dipoles.of(
        tracks.times[samples],
        tracks.paths[at],
        tracks.moments[at],
        origin=np.tile(tracks.origin, (len(rows), 1)),
        goodness=tracks.goodness[samples],
        index=rows,
        condition=tracks.condition,
        head_model=tracks.head_model,
        noise_model=api.with_kinds(tracks.noise_model, tracks.modality),
    )


@api.step("Tracking's posterior map", menu="Plugins", label=lambda estimate: estimate.title)
def tracked_density(
    tracks: DipoleTracks,
    trans: api.Trans = None,
    subject: Annotated[
        api.Anatomy | None, api.Param("The anatomy to show it on.", blank="the coregistration's")
    ] = None,
) -> api.SourceEstimate:
    """Put the expected number of dipoles at each place and time on an MRI.

    Returns an estimate on a lattice.
    """
    placing: api.Transform | None
    if isinstance(trans, api.Coregistration):
        subject, placing = subject or trans.anatomy, trans.head_to_mri
    else:
        placing = trans or (subject.head_to_mri if subject else None)
    if subject is None or placing is None:
        raise api.InputError(
            "The map needs an anatomy in place. Give a coregistration, or a subject and a "
            "transform; without an MRI, use the template."
        )
    if subject.caveat:
        api.note(subject.caveat)
    head_to_mri = placing.directed("head", "mri")
    cells, density = _regridded(
        tracks.density, head_to_mri.move(tracks.nodes, "head") / tracks.spacing
    )
    return api.SourceEstimate(
        api.SourceSpace(subject, cells * tracks.spacing, tracks.spacing),
        density,
        tracks.sfreq,
        float(tracks.times[0]),
        len(tracks.times),
        "Dipole density",
        tracks.condition,
        notes=tracks.notes,
        head_to_mri=head_to_mri,
        modality=tracks.modality,
    )


def _regridded(density: TrackDensity, places: api.Array) -> tuple[api.Array, TrackDensity]:
    """Share each node's value among the eight whole-numbered cells around its place (n, 3).

    That keeps the sum and the centre of mass.
    """
    corners = np.floor(places)[:, None] + np.array(list(product((0, 1), repeat=3)))
    shares = (1 - np.abs(corners - places[:, None])).prod(axis=2)
    cells, rows = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)
    sharing = scipy.sparse.csc_array((shares.ravel(), rows.ravel(), np.arange(len(places) + 1) * 8))
    shape = density.count, len(density.starts) - 1
    moved = sharing @ scipy.sparse.csc_array((density.values, density.nodes, density.starts), shape)
    moved = moved.tocsc()
    return cells, TrackDensity(
        len(cells), moved.indptr, moved.indices, moved.data.astype(np.float32)
    )
