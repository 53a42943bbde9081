"""The plugin's results."""

from dataclasses import field

import numpy as np

from workbench import api
from workbench.api import Array


@api.record("single_trials.trials")
class SingleTrials:
    """`values` (trials, len(names), samples) in `unit`, as it is shown, from `start` (s).

    Of the `presented` trials, those that were accepted are here: `numbers` (trials,) count from 1,
    and `onsets` (trials,) are in seconds. `columns` hold a number or a text for each of them.
    `hits` (trials,) are 1, 0 or NaN for unknown, and `level` names the column of stimulus levels.
    """

    title: str
    names: tuple[str, ...]
    values: Array
    unit: str
    sfreq: float
    start: float
    numbers: Array
    onsets: Array
    presented: int
    columns: dict[str, Array] = field(default_factory=dict)
    hits: Array | None = None
    level: str = ""
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @property
    def times(self) -> Array:
        return self.start + np.arange(self.values.shape[2]) / self.sfreq

    def samples_in(self, span: tuple[float, float]) -> slice:
        """The samples within `span`, in ms."""
        times, slack = self.times * 1e3, 1 / self.sfreq
        inside = np.flatnonzero((times >= span[0] - slack) & (times <= span[1] + slack))
        asked, extent = f"{span[0]:g} to {span[1]:g} ms", f"{times[0]:g} to {times[-1]:g} ms"
        if not len(inside):
            raise api.InputError(f"The span {asked} holds no sample of the trials ({extent}).")
        if max(times[0] - span[0], span[1] - times[-1]) > 1.5e3 / self.sfreq:
            api.note(f"The span {asked} reaches beyond the trials ({extent}), and was cut.")
        return slice(int(inside[0]), int(inside[-1]) + 1)


@api.record("single_trials.psychometric")
class Psychometric:
    """The chance of a hit goes from `floor` to `ceiling` along a "sigmoid" or a "peak".

    `centre` is the sigmoid's midpoint or the peak's place. `width` is the logistic's scale,
    negative if it falls, or the peak's standard deviation. If `logarithmic`, it is in ln(level).
    """

    shape: str
    centre: float
    width: float
    floor: float
    ceiling: float
    logarithmic: bool = False

    def at(self, levels: Array) -> Array:
        offsets = np.log(levels / self.centre) if self.logarithmic else levels - self.centre
        z = offsets / self.width
        form = np.exp(-(z**2) / 2) if self.shape == "peak" else (1 + np.tanh(z / 2)) / 2
        return self.floor + (self.ceiling - self.floor) * form


@api.record("single_trials.comparison")
class BehaviourComparison:
    """Responses against behaviour, for the k signals `names`. What is unknown is NaN.

    A response is a trial's mean over its signal's row of `spans` (k, 2), in seconds. Arrays that
    begin with 2 hold means, then their standard errors.

    `waveforms` (2, 2, k, samples) and `responses` (2, 2, k) are those of the `counts` (2,) hits and
    misses. `difference` (k,) is hit less miss at equal levels, `p` its two-sided permutation
    p-value, and `area` the chance that a hit's response lies above a miss's at the same level.

    At each of the m `levels` there are `level_counts` trials, `rates` (3, m) of hits with their 95%
    limits, and `level_responses` (2, k, m). `correlation` (k,) is that of responses with rates.
    """

    title: str
    names: tuple[str, ...]
    unit: str
    times: Array
    spans: Array
    counts: Array
    waveforms: Array
    responses: Array
    difference: Array
    p: Array
    area: Array
    level: str
    levels: Array
    level_counts: Array
    rates: Array
    level_responses: Array
    correlation: Array
    curve: Psychometric | None = None
    logarithmic: bool = False

    def curve_points(self) -> tuple[Array, Array]:
        """Levels and the fitted chances of a hit there; none without a curve."""
        if self.curve is None:
            return np.zeros(0), np.zeros(0)
        spread = np.geomspace if self.logarithmic else np.linspace
        levels = spread(self.levels[0], self.levels[-1], 200)
        return levels, self.curve.at(levels)
