"""Uutela's programme written plainly for HiGHS, and simulated problems to solve."""

from functools import cache

import numpy as np
import scipy

from tests.support import oracle
from tests.support.sources import helmet
from workbench import api
from workbench.core.data.geometry import unit
from workbench.core.imaging.problem import imaging_problem
from workbench.core.noise.whitening import fixed_noise

HEAD_TO_MRI = np.eye(4)
HEAD_TO_MRI[:3, :3] = scipy.spatial.transform.Rotation.from_euler("xz", [0.4, 0.2]).as_matrix()
HEAD_TO_MRI[:3, 3] = [0.002, -0.01, -0.04]


def forward_at(positions, sensors, gain, normals=None):
    """`positions` and `normals` are in the head frame."""
    to_mri = api.Transform("head", "mri", HEAD_TO_MRI)
    sources = api.SourceSpace(
        api.Anatomy("simulated"),
        to_mri.move(positions, "head"),
        0.01,
        normals=None if normals is None else to_mri.rotate(normals, "head"),
    )
    return api.Forward(sources, sensors, sensors.names, gain.astype(np.float32), to_mri)


@cache
def ball_forward(spacing=0.01, inner=0.0301):
    """mne's sphere model on a lattice, with random normals. 10 mm gives about 1,300 sources."""
    info, sensors, _ = helmet()
    nodes = spacing * (np.indices((41, 41, 41)).reshape(3, -1).T - 20)
    radii = np.linalg.norm(nodes, axis=1)
    positions = oracle.ORIGIN + nodes[(radii > inner) & (radii < 0.078) & (nodes[:, 2] > -0.025)]
    normals = unit(np.random.default_rng(0).standard_normal(positions.shape))
    return forward_at(positions, sensors, oracle.lead_field(info, positions), normals)


def problem_of(forward):
    sensors = forward.sensors
    return imaging_problem(sensors, sensors.of_kind("mag", "grad"), forward, fixed_noise(sensors))


def highs(columns, data, costs=None, signed=False, **options):
    costs = np.ones(columns.shape[1]) if costs is None else costs
    if signed:
        columns, costs = np.hstack([columns, -columns]), np.tile(costs, 2)
    return scipy.optimize.linprog(costs, A_eq=columns, b_eq=data, method="highs", options=options)


class Paper:
    """The paper's steps 1 to 3, in nAm. It shares nothing with ours but the white lead field."""

    def __init__(self, problem, cutoff=30, cortex=False):
        lead = problem.lead() * 1e-9
        self.problem, self.cortex = problem, cortex
        if cortex:
            lead = np.einsum("nk,nkr->nr", problem.forward.normals, lead)[:, None]
        self.weights = np.linalg.norm(lead, axis=(1, 2))
        if cortex:
            self.weights = self.weights.clip(np.median(self.weights) / 10)
        gain = lead.reshape(-1, problem.rank).T
        self.patterns = np.linalg.svd(gain, full_matrices=False)[0][:, :cutoff]
        self.lead = lead @ self.patterns
        self.inverse = np.linalg.pinv(
            (self.lead / self.weights[:, None, None]).reshape(-1, cutoff).T
        )

    def programme(self, field):
        """The columns, the data and the orientations (head frame) for the channels' `field`."""
        data = self.patterns.T @ self.problem.whitener @ field[self.problem.rows]
        if self.cortex:
            return self.lead[:, 0].T, data, self.problem.forward.normals
        directions = unit((self.inverse @ data).reshape(-1, 3))
        return np.einsum("nk,nkm->mn", directions, self.lead), data, directions
