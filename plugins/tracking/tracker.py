"""The whole method: filter, cluster, and read off the waveforms."""

from dataclasses import dataclass

import numpy as np

from workbench import api

from .clusters import Cluster, Peak, linked, merged, needed, peaks_of
from .grid import Grid, grid_of
from .noise import calibrated, deviations, margin
from .particles import Dynamics, ParticleFilter
from .refining import is_companion, moments_along, refined
from .tracks import DipoleTracks, TrackDensity

_LEAST_DENSITY = 1e-4
_PATH_SMOOTHING = 0.01


@dataclass(frozen=True)
class Settings:
    """The parameters of `track_dipoles`, in SI units and shares."""

    particles: int
    most: int
    spacing: float
    birth_rate: float
    lifetime: float
    drift: float
    reach: float
    model_error: float
    seed: int
    least_level: float = 0.0


def track(given: api.DipoleInput, span: slice, settings: Settings) -> DipoleTracks:
    """Follow the dipoles through the samples `span` of the average."""
    evoked, times, spacing = given.evoked, given.evoked.times, settings.spacing
    calm = evoked.samples_in(evoked.baseline) if evoked.baseline else times < 0
    data, quiet = given.whitened(span), given.whitened(calm)
    if not data.any():
        raise api.InputError("The chosen channels are zero at these times. Choose others.")
    with api.stage(0, 0.15):
        grid = grid_of(given, spacing)
    level, memory = calibrated(grid, data, quiet)
    level = max(level, settings.least_level)
    scaled = data / deviations(data, level, settings.model_error, spacing)[:, None]
    dynamics = Dynamics.of(
        evoked.sfreq, settings.birth_rate, settings.lifetime, settings.drift / spacing
    )
    swarm = ParticleFilter(grid, dynamics, settings.particles, settings.most, memory, settings.seed)
    with api.stage(0.15, 0.88):
        orders, density, peaks = _filtered(swarm, grid, scaled)
    with api.stage(0.88, 0.89):
        clusters = merged(linked(peaks, max(settings.reach, 1.8 * spacing)), settings.reach)
    with api.stage(0.89, 0.9):
        wary = deviations(data, level * margin(len(quiet), memory), settings.model_error, spacing)
        clusters = needed(clusters, given.field, data / wary[:, None], memory)
    paths, presence = _paths(clusters, len(data), _PATH_SMOOTHING * evoked.sfreq)
    with api.stage(0.9, 0.92):
        kept = _without_companions(given, clusters, paths, scaled, memory)
    clusters = [clusters[k] for k in kept]
    centres = np.reshape([each.position for each in clusters], (-1, 3))
    with api.stage(0.92, 0.98):
        paths, centres = refined(given, paths[kept], centres, scaled, memory)
    with api.stage(0.98, 1):
        moments, goodness = moments_along(given, paths, data)
    return DipoleTracks(
        condition=evoked.name,
        times=times[span],
        sfreq=evoked.sfreq,
        paths=paths,
        moments=moments,
        presence=presence[kept],
        positions=centres,
        orientations=np.reshape([each.orientation for each in clusters], (-1, 3)),
        goodness=goodness,
        orders=orders,
        density=density,
        nodes=grid.positions,
        spacing=spacing,
        origin=given.origin,
        noise_level=level,
        noise_memory=memory,
        particles=settings.particles,
        head_model=given.head_model,
        noise_model=given.noise_model,
        modality=given.modality,
    )


def _filtered(
    swarm: ParticleFilter, grid: Grid, data: api.Array
) -> tuple[api.Array, TrackDensity, list[list[Peak]]]:
    orders, nodes, values, peaks = [], [], [], []
    for number, sample in enumerate(data):
        api.progress(number / len(data))
        swarm.update(sample)
        density = swarm.density()
        orders.append(swarm.orders())
        nodes.append(np.flatnonzero(density > _LEAST_DENSITY).astype(np.int32))
        values.append(density[nodes[-1]].astype(np.float32))
        peaks.append(peaks_of(grid, density, int(orders[-1].argmax()), number, sample))
    starts = np.cumsum([0, *map(len, nodes)])
    sparse = TrackDensity(len(grid), starts, np.concatenate(nodes), np.concatenate(values))
    return np.column_stack(orders), sparse, peaks


def _paths(clusters: list[Cluster], samples: int, width: float) -> tuple[api.Array, api.Array]:
    paths = np.full((len(clusters), samples, 3), np.nan)
    presence = np.zeros(paths.shape[:2])
    for k, cluster in enumerate(clusters):
        paths[k, cluster.samples] = cluster.path(width)
        presence[k, cluster.samples] = [peak.mass for peak in cluster.peaks]
    return paths, presence


def _without_companions(
    given: api.DipoleInput,
    clusters: list[Cluster],
    paths: api.Array,
    data: api.Array,
    memory: float,
) -> list[int]:
    """The numbers of the clusters that stay, in the order of their peaks. The weakest go first."""
    kept = sorted(range(len(clusters)), key=lambda k: clusters[k].powers.sum())
    for done, k in enumerate(kept.copy()):
        with api.stage(done / len(clusters), (done + 1) / len(clusters)):
            if is_companion(given, paths[k], paths[[j for j in kept if j != k]], data, memory):
                kept.remove(k)
    return sorted(kept, key=lambda k: clusters[k].samples[clusters[k].powers.argmax()])
