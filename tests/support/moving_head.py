"""A simulated head that moves, with coil signals and a brain source from mne."""

import mne
import numpy as np
from mne.io.constants import FIFF

from tests.support import oracle, simulate
from workbench.core.data.head_positions import HeadPositions

FREQUENCIES = (83.0, 143.0, 203.0, 263.0, 323.0)
_DIRECTIONS = np.array(
    [[-0.8, -0.4, 0.3], [0.85, -0.3, 0.35], [-0.4, 0.75, 0.5], [0.45, 0.7, 0.6], [0.1, -0.3, 0.9]]
)
PLACES = oracle.ORIGIN + 0.085 * _DIRECTIONS / np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)


def coil_info(sfreq=1000.0, frequencies=FREQUENCIES, mains=50.0):
    """The helmet, STI201, and a head with coils that were digitised in another order."""
    info, count = simulate.helmet_info(sfreq, STI201="stim"), len(frequencies)
    order = np.roll(np.arange(count), 2)
    scalp = simulate.random_dipoles(60, 0, 0.085, 0.085)[0]
    landmarks = {"lpa": [-0.075, 0, 0], "nasion": [0, 0.085, 0], "rpa": [0.075, 0, 0]}
    digitised = PLACES[:count][np.argsort(order)]
    info.set_montage(
        mne.channels.make_dig_montage(hsp=scalp, hpi=digitised, coord_frame="head", **landmarks)
    )
    found = mne.transforms.apply_trans(np.linalg.inv(info["dev_head_t"]["trans"]), PLACES[:count])
    point = {"kind": FIFF.FIFFV_POINT_HPI, "coord_frame": FIFF.FIFFV_COORD_UNKNOWN}
    result = {
        "dig_points": [point | {"ident": k + 1, "r": r} for k, r in enumerate(found)],
        "order": order + 1,
        "used": np.arange(count) + 1,
        "coord_trans": info["dev_head_t"],
    }
    bits = [{"event_bits": np.array([1, 0, 1, 1]) * (256 << k)} for k in range(count)]
    drives = [{"number": k + 1, "coil_freq": each} for k, each in enumerate(frequencies)]
    fields = {
        "line_freq": mains,
        "hpi_meas": [{"hpi_coils": drives}],
        "hpi_results": [result],
        "hpi_subsystem": {"ncoil": count, "event_channel": "STI201", "hpi_coils": bits},
    }
    return mne.Info(**(dict(info) | fields))


def path(info, duration, distance=0.015, degrees=5.0, step=0.25):
    """A smooth drift from the info's position, by `distance` (m) and `degrees` in the end."""
    times = np.arange(0, duration - 1e-9, step)
    shift = distance * np.array([0.48, -0.36, -0.8])
    turn = np.radians(degrees) * np.array([0.6, -0.48, 0.64])
    centre = mne.transforms.translation(*oracle.ORIGIN)
    moves = [
        centre
        @ mne.transforms.translation(*share * shift)
        @ mne.transforms.rotation(*share * turn)
        @ np.linalg.inv(centre)
        for share in (1 - np.cos(np.pi * times / times[-1])) / 2
    ]
    poses = np.linalg.inv(moves) @ info["dev_head_t"]["trans"]
    return HeadPositions(times, poses, np.ones(len(times)), *np.zeros((2, len(times))))


def mne_positions(positions, first_time=0.0):
    """The rows (n, 10) that mne takes as `head_pos`."""
    quaternions = mne.transforms.rot_to_quat(positions.poses[:, :3, :3])
    rest = positions.poses[:, :3, 3], positions.goodness, positions.error, positions.velocity
    return np.column_stack([positions.times + first_time, quaternions, *rest])


def moving_raw(info, truth, duration, waveform=None, coils=True, noise=1.0, interp="zero"):
    """Noise, coil signals, and `simulate.SOURCE` times `waveform`, with the head along `truth`.

    The first sample is number 0. With `interp="zero"` each pose holds until the next.
    """
    sfreq = info["sfreq"]
    samples = np.zeros((info["nchan"], round(duration * sfreq)))
    samples[:306] = np.random.default_rng(2).standard_normal(samples[:306].shape)
    samples[:306] *= noise * simulate.fixed_deviations(simulate.helmet_info())
    if waveform is not None:
        edges = [*np.rint(truth.times * sfreq).astype(int), None]
        for pose, start, stop in zip(truth.poses, edges, edges[1:], strict=False):
            there = info.copy()
            there["dev_head_t"] = mne.transforms.Transform("meg", "head", pose)
            pattern = simulate.fields(there, simulate.SOURCE[None], simulate.MOMENT[None])
            samples[:306, start:stop] += pattern * waveform[start:stop]
    raw = mne.io.RawArray(samples, info, verbose="error")
    if coils:
        mne.simulation.add_chpi(raw, mne_positions(truth), interp=interp, verbose="error")
    return raw


def pose_errors(poses, true_poses):
    """The largest distance (mm) between the head's centres, and the largest angle (degrees)."""
    between = poses @ np.linalg.inv(true_poses)
    shifts = between[:, :3, :3] @ oracle.ORIGIN + between[:, :3, 3] - oracle.ORIGIN
    sines = np.linalg.norm(between[:, :3, :3] - np.eye(3), axis=(1, 2)) / 8**0.5
    return np.linalg.norm(shifts, axis=1).max() * 1e3, np.degrees(2 * np.arcsin(sines.max()))
