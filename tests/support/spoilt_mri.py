"""Measured T1s made worse."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_dilation

from workbench import api


def spoilt(anatomy, bias, noise):
    """With a bias field, Rician noise, another intensity scale, and permuted and flipped axes."""
    t1, rng = anatomy.t1, np.random.default_rng(1)
    i, j, k = np.ogrid[tuple(slice(-1, 1, side * 1j) for side in t1.data.shape)]
    data = t1.data * np.exp(bias * (i + 0.7 * j * k - k + 0.5 * np.cos(3 * j))).astype("f4")
    deviation = noise * np.median(t1.data[t1.data > t1.data.mean()])
    real, imaginary = deviation * rng.standard_normal((2, *data.shape), "f4")
    data = np.hypot(data + real, imaginary) * 1e-3 - 0.2
    affine = t1.affine[:, [2, 0, 1, 3]].copy()
    affine[:, 3] += affine[:, 0] * (data.shape[2] - 1)
    affine[:, 0] *= -1
    return replace(anatomy, t1=api.Volume(data.transpose(2, 0, 1)[::-1].astype("f4"), affine))


def with_contrast(subject, fluid, grey, white):
    """The simulated T1 of a head whose brain has these levels."""
    t1 = subject.t1
    xyz = t1.positions(np.moveaxis(np.indices(t1.data.shape), 0, -1))
    labels = subject.parcellation.sample(xyz, nearest=True)
    cortex = np.isin(labels, (3, 42)) | (labels > 1000)
    own = [np.median(t1.data[each]) for each in (labels == 4, cortex, labels == 2)]
    brain = np.interp(t1.data, own, [fluid, grey, white])
    return replace(t1, data=np.where(binary_dilation(labels > 0), brain, t1.data))
