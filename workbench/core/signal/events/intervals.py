"""How long a trial can be before it takes in the stimuli around it."""

import numpy as np

from workbench.core.data import Array

# Events this close (s) mark the same stimulus, as a trigger and a photodiode do.
_SAME_STIMULUS = 0.1
_LEAST_BEFORE = 0.2
# A few short intervals, such as those to a stray button press, do not decide.
_PERCENTILE = 10


def fitted_window(
    onsets: Array, every: Array, sfreq: float, longest: tuple[float, float]
) -> tuple[float, float]:
    """As much of `longest` (s) around `onsets` as lies between the neighbours among `every` event.

    Both are in samples. It ends a sample before the next event in nine trials of ten.
    """
    if not len(onsets):
        return longest
    marks, apart = np.r_[-1e18, np.union1d(every, onsets), 1e18], _SAME_STIMULUS * sfreq
    since = onsets - marks[np.searchsorted(marks, onsets - apart, "right") - 1]
    until = marks[np.searchsorted(marks, onsets + apart)] - onsets
    before, after = (np.percentile([since, until], _PERCENTILE, axis=1, method="lower") - 1) / sfreq
    return max(longest[0], -max(float(before), _LEAST_BEFORE)), min(longest[1], float(after))
