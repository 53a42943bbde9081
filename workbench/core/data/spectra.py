"""Power spectra, coherence with a reference, and cluster tests."""

from typing import Literal, NamedTuple

import numpy as np

from workbench.core.data.kinds import KINDS
from workbench.core.data.sensors import Sensors
from workbench.core.data.shapes import check_shapes
from workbench.core.errors import InputError
from workbench.core.record import Array, record

Band = tuple[float, float]
CoherenceMeasure = Literal["coherence", "imaginary", "wpli"]
MEASURE_TITLES: dict[CoherenceMeasure, str] = {
    "coherence": "Coherence",
    "imaginary": "Imaginary coherence",
    "wpli": "Weighted PLI",
}
_LONGEST_DELAY, _DELAY_STEP = 0.15, 5e-5
_FEWEST_PHASES = 3


def band_bins(frequencies: Array, band: Band) -> slice:
    """Return the slice of `frequencies` (Hz, evenly spaced) within `band`, ends included."""
    inside = np.flatnonzero((frequencies >= band[0] - 1e-9) & (frequencies <= band[1] + 1e-9))
    step = frequencies[1] - frequencies[0]
    asked = f"The band {band[0]:g} to {band[1]:g} Hz"
    if band[1] < band[0]:
        raise InputError(f"{asked} ends before it begins. Give the lower frequency first.")
    if band[1] > frequencies[-1] + step:
        raise InputError(
            f"{asked} reaches above the Nyquist frequency. End it at {frequencies[-1]:.4g} Hz or "
            "below."
        )
    if not len(inside):
        raise InputError(
            f"{asked} holds none of the frequencies, which are {step:.3g} Hz apart. Widen it, or "
            "use longer segments."
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def squared_unit(unit: str) -> str:
    return f"({unit})²" if "/" in unit else f"{unit}²"


@record("spectra")
class Spectra:
    """One-sided `density` (rows, frequencies) in SI² / Hz of the channels `rows` of `sensors`."""

    title: str
    sensors: Sensors
    rows: Array
    frequencies: Array
    density: Array
    method: str
    segments: int
    tapers: int

    def __post_init__(self) -> None:
        check_shapes(self, rows="rows", frequencies="frequencies", density="rows, frequencies")

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the channels in `rows`."""
        return self.sensors.names_of(self.rows)

    @property
    def units(self) -> list[str]:
        """The unit in which each channel is shown."""
        return [KINDS[self.sensors.kinds[row]].unit for row in self.rows]

    @property
    def factors(self) -> Array:
        """The factors (rows,) from SI amplitudes to `units`."""
        return np.array([KINDS[self.sensors.kinds[row]].per_si for row in self.rows])

    def amplitudes(self) -> Array:
        """Return the amplitude densities (rows, frequencies) in `units` per √Hz."""
        return np.sqrt(self.density) * self.factors[:, None]

    def band_power(self, band: Band) -> Array:
        """Return the power (rows,) within `band` (Hz), in SI²."""
        step = self.frequencies[1] - self.frequencies[0]
        return self.density[:, band_bins(self.frequencies, band)].sum(axis=1) * step


class Delay(NamedTuple):
    """The reference follows by `seconds`, with the standard `error`; the fitted phase at 0 Hz
    is `offset` (radians)."""

    seconds: float
    error: float
    offset: float


def chance_level(confidence: float, independent: float, tests: int = 1) -> float:
    """Return the coherence that all of `tests` unrelated values stay under, by Bonferroni."""
    return float(1 - ((1 - confidence) / tests) ** (1 / (independent - 1)))


def fitted_delay(
    coherency: Array, hertz: Array, independent: float, smear: float, level: float, spacing: float
) -> Delay | None:
    """Return the slope of the phase of `coherency` (f,) at `hertz` (f,), where it passes `level`.

    The line is fitted on the circle, so no phase is unwrapped, and each phase counts by its
    precision. None if too few frequencies, which are `spacing` apart, are coherent for a slope.
    """
    passed = np.abs(coherency) ** 2 > level
    if passed.sum() < max(_FEWEST_PHASES, smear + 1):
        return None
    coherency, turning = coherency[passed], 2 * np.pi * hertz[passed]
    squared = np.minimum(np.abs(coherency) ** 2, 1 - 1e-9)
    weights = 2 * independent * squared / (1 - squared)
    steps = round(min(_LONGEST_DELAY, 0.5 / spacing) / _DELAY_STEP)
    delays = np.arange(-steps, steps) * _DELAY_STEP
    sums = np.zeros(len(delays), complex)
    for weight, phase, speed in zip(weights, np.angle(coherency), turning, strict=True):
        sums += weight * np.exp(1j * (phase - speed * delays))
    best = np.abs(sums).argmax()
    spread = weights @ (turning - np.average(turning, weights=weights)) ** 2
    return Delay(float(delays[best]), float(np.sqrt(smear / spread)), float(np.angle(sums[best])))


@record("coherence")
class Coherence:
    """How the channels `rows` of `sensors` go with the channel `reference`.

    `coherency` (rows, frequencies) is complex, and its phase is positive where the reference
    lags. `wpli` is the weighted phase lag index, and `centres` the frequency that each phase
    stands for. They rest on the worth of `independent` estimates, and `smear` neighbouring
    frequencies make one independent one. `confidence` is a fraction, and `band` (Hz) is where
    the peak and the delay are sought.
    """

    title: str
    sensors: Sensors
    rows: Array
    reference: str
    frequencies: Array
    coherency: Array
    wpli: Array
    centres: Array
    segments: int
    independent: float
    smear: float
    confidence: float
    band: Band

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the channels in `rows`."""
        return self.sensors.names_of(self.rows)

    @property
    def level(self) -> float:
        """The value that an unrelated channel stays under at one frequency, with `confidence`."""
        return chance_level(self.confidence, self.independent)

    def corrected_level(self, band: Band) -> float:
        """Return the level for all channels and all frequencies of `band` together."""
        tests = self.coherency[:, band_bins(self.frequencies, band)].size
        return chance_level(self.confidence, self.independent, tests)

    def values(self, measure: CoherenceMeasure = "coherence") -> Array:
        """Return a measure's values (rows, frequencies).

        Coherence is magnitude-squared; the imaginary part is signed.
        """
        if measure == "wpli":
            return self.wpli
        return self.coherency.imag if measure == "imaginary" else np.abs(self.coherency) ** 2

    def in_band(self, band: Band, measure: CoherenceMeasure = "coherence") -> Array:
        """Return the mean size (rows,) of a measure within `band` (Hz)."""
        return np.abs(self.values(measure)[:, band_bins(self.frequencies, band)]).mean(axis=1)

    def strongest(self, band: Band) -> int:
        """Return the place in `rows` of the channel that is most coherent within `band`."""
        return int(self.in_band(band).argmax())

    def delay(self, place: int, band: Band) -> Delay | None:
        """Return one channel's `fitted_delay` within `band` (Hz)."""
        part = place, band_bins(self.frequencies, band)
        precision = self.independent, self.smear, self.level, float(self.frequencies[1])
        return fitted_delay(self.coherency[part], self.centres[part], *precision)


class Cluster(NamedTuple):
    """One cluster of a test.

    `mass` is the sum of t. The extents are in s and Hz, and `peak` indexes the largest t.
    """

    mass: float
    p: float
    places: Array
    times: tuple[float, float]
    frequencies: Band | None
    peak: tuple[int, int, int]


@record("cluster-test")
class ClusterTest:
    """A cluster test between two `conditions` of `trials` trials.

    They are compared at `names`, which are channels or gradiometer pairs.

    `rows` has a channel of `sensors` for each name. `means` (2, names, f, times) are in SI units,
    or in dB of SI² for power; waveforms have no `frequencies`, and f is 1. `t` (names, f, times)
    is positive where the first is larger. `labels` numbers the clusters beyond `threshold` from
    1, the heaviest first, and each has one of `masses` and `p_values`. `edges` (f,) in s are the
    wavelets' reach.
    """

    conditions: tuple[str, str]
    trials: tuple[int, int]
    sensors: Sensors
    rows: Array
    names: tuple[str, ...]
    times: Array
    frequencies: Array | None
    means: Array
    t: Array
    labels: Array
    masses: Array
    p_values: Array
    threshold: float
    alpha: float
    permutations: int
    edges: Array | None = None

    @property
    def title(self) -> str:
        """The kind of test and its two conditions, in a few words."""
        what = "Waveform" if self.frequencies is None else "Power"
        return f"{what} clusters: {self.conditions[0]} − {self.conditions[1]}"

    @property
    def significant(self) -> Array:
        """Whether each point (names, f, times) is in a cluster whose p is `alpha` or less."""
        return np.r_[False, self.p_values <= self.alpha][self.labels]

    def cluster(self, number: int) -> Cluster:
        """Return the cluster with the label `number + 1`."""
        points = np.unravel_index(np.flatnonzero(self.labels == number + 1), self.labels.shape)
        places, bins, samples = points
        top = np.abs(self.t[points]).argmax()
        hertz = None if self.frequencies is None else self.frequencies[bins]
        return Cluster(
            float(self.masses[number]),
            float(self.p_values[number]),
            np.unique(places),
            (float(self.times[samples.min()]), float(self.times[samples.max()])),
            None if hertz is None else (float(hertz.min()), float(hertz.max())),
            (int(places[top]), int(bins[top]), int(samples[top])),
        )

    def leading(self, others: int = 10) -> list[Cluster]:
        """Return the significant clusters, and some `others` after them."""
        count = int((self.p_values <= self.alpha).sum()) + others
        return [self.cluster(number) for number in range(min(count, len(self.masses)))]
