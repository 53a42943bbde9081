"""Choosing the depth weight by how well it recovers simulated sources."""

import numpy as np

from workbench import api

from .solver import TITLES, Method, Solver

EXPONENTS = (0.7, 0.8, 0.9, 1.0, 1.1)
SOURCES, SNR = 60, 3.0
LAYERS = ("Superficial", "Middle", "Deep")
# Of the strongest current. Those above it make up the peak, whose centre falls between nodes.
_PEAK_SHARE = 0.5


@api.record("tomography.depth-training")
class DepthTraining:
    """How far each of the depth `exponents` (e,) misplaces each of n simulated sources.

    `depths` (n,) are the sources' rising distances from the nearest sensor. `errors` (e, n) are the
    distances to the estimate's peak, and `biases` (e, n) how much deeper that peak is, all in m.
    The sources had the amplitude ratio `snr` to the noise.
    """

    method: str
    exponents: api.Array
    depths: api.Array
    errors: api.Array
    biases: api.Array
    snr: float

    @property
    def best(self) -> int:
        """The row of the lowest exponent whose mean error is within a standard error of the least.

        Too strong a weight does more harm than too weak a one, so a tie goes to the weaker.
        """
        least = self.errors[self.errors.mean(axis=1).argmin()]
        limit = least.mean() + least.std() / np.sqrt(len(least))
        return int((self.errors.mean(axis=1) <= limit).argmax())

    @property
    def depth(self) -> float:
        """The trained exponent."""
        return float(self.exponents[self.best])

    @property
    def title(self) -> str:
        return f"{TITLES[self.method]} depth weight {self.depth:g}"

    def layer_errors(self) -> dict[str, api.Array]:
        """The mean errors (e,) in m of each third of the sources by depth."""
        thirds = np.array_split(self.errors, len(LAYERS), axis=1)
        return {name: part.mean(axis=1) for name, part in zip(LAYERS, thirds, strict=True)}


def trained(
    given: api.ImagingInput,
    solver: Solver,
    method: Method,
    threshold: float,
    iterations: int,
    exponents: tuple[float, ...] = EXPONENTS,
    count: int = SOURCES,
    snr: float = SNR,
    seed: int = 0,
) -> DepthTraining:
    """Estimate `count` dipoles in white noise, evenly spread in depth, with each exponent.

    Every other one has a parallel companion. Lone sources would favour too strong a weight, which
    explains
    two superficial sources by one deep one.
    """
    problem, random = given.problem, np.random.default_rng(seed)
    positions, sensors = problem.forward.positions, _sensor_places(problem)
    depths = _nearest(positions, sensors)
    visible = np.flatnonzero(solver.gains > solver.gains.min())
    if len(visible) < len(LAYERS):
        raise api.InputError("There are too few sources to train on. Give depth, such as 0.9.")
    # The tenth that lies farthest from the sensors is hardly seen, and would rule the mean.
    ranked = visible[np.argsort(depths[visible])]
    rows = ranked[np.linspace(0, 0.9 * (len(ranked) - 1), count).round().astype(int)]
    companions = np.where(
        np.arange(count) % 2, random.choice(ranked[: len(ranked) // 2], count), rows
    )
    paired = (companions != rows)[:, None]
    directions = random.standard_normal((count, solver.lead.shape[1]))
    fields = _fields(problem, rows, directions) + paired * _fields(problem, companions, directions)
    fields *= snr * np.sqrt(problem.rank) / np.linalg.norm(fields, axis=1, keepdims=True)
    fields += random.standard_normal(fields.shape)

    def peak(case: tuple[float, int]) -> api.Array:
        exponent, number = case
        currents = solver.currents(fields[number], method, exponent, threshold, iterations)
        own, other = (
            np.linalg.norm(positions - positions[each[number]], axis=1)
            for each in (rows, companions)
        )
        sizes = np.linalg.norm(currents, axis=1)[own <= other]
        # An estimate of nothing is charged the distance to the middle of these sources.
        weights = sizes * (sizes >= _PEAK_SHARE * sizes.max()) if sizes.any() else None
        return np.asarray(np.average(positions[own <= other], axis=0, weights=weights))

    cases = [(exponent, number) for exponent in exponents for number in range(count)]
    peaks = np.empty((len(cases), 3))
    for done, found in enumerate(api.in_order(peak, cases)):
        api.progress(done / len(cases))
        peaks[done] = found
    errors = np.linalg.norm(peaks.reshape(-1, count, 3) - positions[rows], axis=2)
    biases = _nearest(peaks, sensors).reshape(-1, count) - depths[rows]
    return DepthTraining(method, np.array(exponents), depths[rows], errors, biases, snr)


def _sensor_places(problem: api.ImagingProblem) -> api.Array:
    """The coils and the electrodes (n, 3) in the head frame."""
    sensors = problem.forward.sensors
    rows = np.array([sensors.index(problem.forward.channels[at]) for at in problem.columns])
    electric, places = problem.kinds == "eeg", np.full((len(rows), 3), np.nan)
    if not electric.all():
        centres = sensors.coils.pick(rows[~electric]).centres
        places[~electric] = sensors.head_position().move(centres, "device")
    if sensors.electrodes:
        places[electric] = sensors.electrodes.xyz[rows[electric]]
    if not len(places := places[np.isfinite(places).all(axis=1)]):
        raise api.InputError("Training needs the sensors' positions. Give depth, such as 0.9.")
    return np.asarray(places)


def _fields(problem: api.ImagingProblem, rows: api.Array, directions: api.Array) -> api.Array:
    """The white fields (len(rows), rank), of length 1, of dipoles along `directions`."""
    lead = problem.forward.gain[rows][..., problem.columns] @ problem.whitener.T
    fields = np.einsum("nk,nkr->nr", directions, lead)
    return np.asarray(fields / np.linalg.norm(fields, axis=1, keepdims=True))


def _nearest(points: api.Array, others: api.Array) -> api.Array:
    squares = (points**2).sum(axis=1)[:, None] - 2 * points @ others.T + (others**2).sum(axis=1)
    return np.asarray(np.sqrt(squares.min(axis=1).clip(0)))
