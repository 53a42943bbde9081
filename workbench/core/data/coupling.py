"""Phase locking between pairs of signals, over time and frequency."""

import numpy as np
import scipy

from workbench.core.errors import unknown
from workbench.core.record import Array, record

MEASURES = {
    "plv": "PLV",
    "imaginary": "Imaginary coherence",
    "wpli": "Weighted PLI",
    "ppc": "Unbiased PLV²",
}
TESTS = {"pls": "PLS", "rayleigh": "Rayleigh test", "permutation": "Permutation test"}
PHASE_STEPS = 256
_PLATEAU = 0.85


@record("phase-locking")
class PhaseLocking:
    """The `pairs` (n, 2) of the signals `names`, which are of `kind` and at `places` (k, 2).

    `places` are on a head of radius 1 seen from above, x to the subject's right; NaN if unknown.
    `values` has an array (n, frequencies, times) for each of the `MEASURES`: of one condition, or
    the first minus the second. `p` has one for each of the `TESTS`, after `correction`, and NaN
    within `edges` (frequencies,) seconds of the ends. The first test is of `measure`.

    `lags` (conditions, n, frequencies, times) is the mean phase, in radians, by which a pair's
    first signal leads. `phases` (k, frequencies, times, all trials) are in `PHASE_STEPS` a turn.
    `spread` (n,) marks the pairs whose significant locking field spread can explain.
    """

    kind: str
    names: tuple[str, ...]
    places: Array
    pairs: Array
    conditions: tuple[str, ...]
    trials: tuple[int, ...]
    frequencies: Array
    times: Array
    edges: Array
    measure: str
    values: dict[str, Array]
    lags: Array
    phases: Array
    p: dict[str, Array]
    spread: Array
    alpha: float
    correction: str
    shuffles: int
    notes: tuple[str, ...] = ()

    @property
    def is_contrast(self) -> bool:
        """Whether two conditions are compared."""
        return len(self.conditions) == 2

    @property
    def seed(self) -> str | None:
        """The signal that every pair begins with, if there are several."""
        shared = len(self.pairs) > 1 and not np.ptp(self.pairs[:, 0])
        return self.names[self.pairs[0, 0]] if shared else None

    @property
    def title(self) -> str:
        """The measure, the signals and the conditions, in a few words."""
        between = f"from {self.seed}" if self.seed else f"of {len(self.names)} {self.kind}"
        return f"{MEASURES[self.measure]} {between}, {' − '.join(self.conditions)}"

    @property
    def test(self) -> str:
        """The name of the test of `measure`: "permutation" for a contrast, else "pls"."""
        return "permutation" if self.is_contrast else "pls"

    def pair_name(self, pair: int) -> str:
        """Return the names of the two signals in the row `pair`, as one text."""
        return " ↔ ".join(self.names[each] for each in self.pairs[pair])

    def pair(self, first: str, second: str) -> int:
        """Return the row of the pair of two signals, given in either order."""
        for row, ends in enumerate(self.pairs):
            if {self.names[each] for each in ends} == {first, second}:
                return row
        raise unknown("pair", f"{first} ↔ {second}", map(self.pair_name, range(len(self.pairs))))

    def tests_of(self, measure: str) -> list[str]:
        """Return the names of the tests that apply to `measure`."""
        own = [self.test] * (measure == self.measure)
        return own + ["rayleigh"] * (measure in ("plv", "ppc") and "rayleigh" in self.p)

    def significant(self, test: str | None = None) -> Array:
        """Return the mask (n, frequencies, times) of p ≤ `alpha`.

        The test is by default that of `measure`.
        """
        return self.p[test or self.test] <= np.float32(self.alpha)

    def peak(self) -> tuple[int, int, int]:
        """Return the pair, frequency and time index of the strongest significant locking.

        Pairs that field spread cannot explain go first; with none significant, all tested values
        count. Strong locking saturates, so this is the middle of the plateau around the maximum.
        """
        found, tested = self.significant(), ~np.isnan(self.p[self.test])
        choices = (found & ~self.spread[:, None, None], found, tested)
        among = next(each for each in choices if each.any())
        sizes = np.where(among, np.abs(self.values[self.measure]), -1)
        pair, row, column = np.unravel_index(sizes.argmax(), sizes.shape)
        patches = scipy.ndimage.label(sizes[pair] >= _PLATEAU * sizes.max())[0]
        cells = np.argwhere(patches == patches[row, column])
        row, column = cells[np.linalg.norm(cells - cells.mean(axis=0), axis=1).argmin()]
        return int(pair), int(row), int(column)

    def differences(self, pair: int, row: int, column: int) -> list[Array]:
        """Return for each condition the trials' phase differences (trials,), from -π to π."""
        first, second = self.phases[self.pairs[pair], row, column].astype(int)
        steps = (first - second + PHASE_STEPS // 2) % PHASE_STEPS - PHASE_STEPS // 2
        return np.split(steps * (2 * np.pi / PHASE_STEPS), np.cumsum(self.trials)[:-1])
