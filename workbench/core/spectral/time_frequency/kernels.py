"""The inner loops of `sums`. Trials are the last axis, so that they vectorise."""

import numpy as np

from workbench.core.record import Array
from workbench.core.running.jit import kernel


@kernel
def gather(spectra: Array, bins: Array, gains: Array, out: Array) -> None:
    """Put `bins` of real signals' half `spectra`, times `gains`, around bin 0 of `out`."""
    size = 2 * (len(spectra) - 1)
    for k in range(len(bins)):
        target, gain = out[(k - len(bins) // 2) % len(out)], gains[k]
        if bins[k] < len(spectra):
            source = spectra[bins[k]]
            for trial in range(len(target)):
                target[trial] = source[trial] * gain
        else:
            source = spectra[size - bins[k]]
            for trial in range(len(target)):
                target[trial] = source[trial].conjugate() * gain


@kernel
def means(coarse: Array, weights: Array, decimate: int, count: int, out: Array, index: int) -> None:
    """Fill `out[:, index]` from the spline through `coarse` (points, `count` trials and zeros)."""
    spacing, width, zero = len(weights), coarse.shape[1], np.float32(0)
    needed = (out.shape[2] - 1) * decimate // spacing + 4
    re, im = np.empty((needed, width), np.float32), np.empty((needed, width), np.float32)
    average = np.empty(needed, np.complex128)
    for point in range(needed):
        source, x, y = coarse[(point - 1) % len(coarse)], zero, zero
        for trial in range(width):
            re[point, trial], im[point, trial] = source[trial].real, source[trial].imag
            x += source[trial].real
            y += source[trial].imag
        average[point] = complex(x, y) / count
    for time in range(out.shape[2]):
        at, phase = divmod(time * decimate, spacing)
        a, b, c, d = weights[phase, 0], weights[phase, 1], weights[phase, 2], weights[phase, 3]
        re0, re1, re2, re3 = re[at], re[at + 1], re[at + 2], re[at + 3]
        im0, im1, im2, im3 = im[at], im[at + 1], im[at + 2], im[at + 3]
        power = cosines = sines = zero
        for trial in range(width):
            x = a * re0[trial] + b * re1[trial] + c * re2[trial] + d * re3[trial]
            y = a * im0[trial] + b * im1[trial] + c * im2[trial] + d * im3[trial]
            square = x * x + y * y
            inverse = np.float32(1) / np.sqrt(square + np.float32(1e-30))
            power += square
            cosines += x * inverse
            sines += y * inverse
        mean = a * average[at] + b * average[at + 1] + c * average[at + 2] + d * average[at + 3]
        out[0, index, time] = power / count
        out[1, index, time] = mean.real**2 + mean.imag**2
        out[2, index, time] = min(np.sqrt(cosines**2 + sines**2) / count, 1.0)
