"""One channel's sums over trials."""

import numpy as np


class TrialSums:
    def __init__(self, transform, n_samples: int, decimate: int) -> None:
        self._transform, self._decimate = transform, decimate
        self.shape = len(transform), -(-n_samples // decimate)

    def __call__(self, trials):
        out = np.empty((3, *self.shape), np.float32)
        for index in range(self.shape[0]):
            values = self._transform.coefficients(trials, index, self._decimate)
            size = np.abs(values)
            out[0, index], out[1, index] = (size**2).mean(0), np.abs(values.mean(0)) ** 2
            out[2, index] = np.abs((values / np.maximum(size, 1e-30)).mean(0))
        return out
