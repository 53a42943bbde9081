"""Simulated on-scalp arrays on a real head, with fields by mne, and their files."""

import json
import shutil
from functools import cache

import mne
import numpy as np
import scipy
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from tests.truth import sessions
from tests.truth.heads import true_head
from workbench import api
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data.geometry import tangents, unit

SFREQ, STAND_OFF = sessions.SFREQ, 0.0065
SENSOR_NOISE = 15e-15 * np.sqrt(SFREQ / 2)
# A cast's frame: on its side, back to front, and far from the head's.
POSE = mne.transforms.translation(0.1, -0.05, 0.2) @ mne.transforms.rotation(1.9, 0.4, 2.8)


def info_of(names, places, directions, pose=POSE, dig=None):
    """Magnetometers at head-frame `places` and `directions` (n, 3), in the frame of `pose`."""
    info, back = mne.create_info(list(names), SFREQ, "mag"), np.linalg.inv(pose)
    normals = unit(apply_trans(back, directions, move=False))
    placements = np.hstack([apply_trans(back, places), tangents(normals).reshape(-1, 6), normals])
    for channel, placement in zip(info["chs"], placements, strict=True):
        channel.update(loc=placement, coil_type=FIFF.FIFFV_COIL_QUSPIN_ZFOPM_MAG2)
    pose = mne.transforms.Transform("meg", "head", pose)
    return mne.Info(**dict(info) | {"dev_head_t": pose, "dig": dig})


def array_on(points, normals, sites, axes, **options):
    """So many `sites`, spread evenly over a scalp's `points`. Z is radial, Y and X are not."""
    chosen, gaps = [], -np.linalg.norm(points - [0, 0, 0.2], axis=1)
    for _ in range(sites):
        chosen.append(int(gaps.argmax()))
        apart = np.linalg.norm(points - points[chosen[-1]], axis=1)
        gaps = np.minimum(gaps, apart) if len(chosen) > 1 else apart
    outward = normals[chosen]
    directions = np.concatenate([outward[:, None], tangents(outward)], axis=1)[:, :axes]
    names = [f"S{site:02d}-{axis}" for site in range(sites) for axis in "ZYX"[:axes]]
    places = np.repeat(points[chosen] + STAND_OFF * outward, axes, axis=0)
    return info_of(names, places, directions.reshape(-1, 3), **options)


def _is_capped(points):
    _, y, z = points.T
    return z > 0.015 + 0.35 * y


def round_array(sites=40, axes=3, **options):
    """An array on a ball of 85 mm about (0, 0, 40) mm, which needs no test data."""
    outward = unit(np.random.default_rng(0).standard_normal((3000, 3)))
    points = [0, 0, 0.04] + 0.085 * outward
    kept = _is_capped(points)
    marks = {"lpa": [-0.075, 0, 0], "nasion": [0, 0.09, 0], "rpa": [0.075, 0, 0]}
    dig = mne.channels.make_dig_montage(**marks, hsp=points[kept][:200], coord_frame="head").dig
    return array_on(points[kept], outward[kept], sites, axes, dig=dig, **options)


def scalp_of(head):
    return head.scalp.transformed(api.Transform("mri", "head", np.linalg.inv(head.head_to_mri)))


@cache
def worn_array(data, name="sample", sites=64, axes=3):
    head = true_head(data, name)
    points = scalp_of(head).xyz
    points = points[_is_capped(points)]
    # A sensor's foot rests on several vertices, so it does not follow each one's normal.
    near = scipy.spatial.KDTree(points).query(points, 30)[1]
    normals = unit(MeshIndex(scalp_of(head)).nearest(points).normals[near].mean(axis=1))
    return array_on(points, normals, sites, axes, dig=head.info["dig"])


def geometry(info):
    """The channels' places and directions (n, 3) in the head frame."""
    placements, pose = np.array([each["loc"] for each in info["chs"]]), info["dev_head_t"]
    return apply_trans(pose, placements[:, :3]), apply_trans(pose, placements[:, 9:], move=False)


def room_field(info, count, seed, gradients=True):
    """Samples (channels, count): offsets of 1 nT, a uniform field that wanders by 30 pT, 10 pT of
    mains, and the `gradients` of a magnet that wanders 2 m away, where it gives 10 pT."""
    random, (places, directions) = np.random.default_rng([seed, 1]), geometry(info)
    slow = scipy.signal.lfilter([0.14], [1, -0.99], random.standard_normal((6, count + 500)))
    mains = np.outer([1, -0.5, 0.3], np.sin(2 * np.pi * 50.02 * np.arange(count) / SFREQ))
    field = directions @ (30e-12 * slow[:3, 500:] + 10e-12 * mains)
    offsets = places - [1.2, 1.4, -0.8]
    facing = np.vecdot(unit(offsets), directions)[:, None]
    magnet = (3 * facing * unit(offsets) - directions) / np.vecdot(offsets, offsets)[:, None] ** 1.5
    field += gradients * 80e-12 * magnet @ slow[3:, 500:]
    return field + 1e-9 * random.standard_normal((len(places), 1))


def background_of(head, info):
    """The fields (channels, 300) of sources all over the brain, of 3 nAm each."""
    places = head.sources(100, 99, (0.006, 0.04))[0]
    return 3e-9 * head.lead(places, info).reshape(300, -1).T


def session_raw(info, field, seed, background=None, room=True, trials=100):
    """A bump of `field` (channels,) after each stimulus, in 15 fT/√Hz and the other noises."""
    random, onsets = np.random.default_rng(seed), 120 + 150 * np.arange(trials)
    count = onsets[-1] + 240
    samples = SENSOR_NOISE * random.standard_normal((len(field), count))
    if background is not None:
        white = random.standard_normal((background.shape[1], count), np.float32)
        samples += scipy.signal.lfilter([0.6], [1, -0.8], background.astype(np.float32) @ white)
    if room:
        samples += room_field(info, count, seed)
    for onset in onsets:
        samples[:, onset : onset + 100] += np.outer(field, sessions.bump())
    return sessions.raw_of(info, samples, onsets)


def write_fil(raw, folder, stem="sub-01_task-touch", per_metre=1e3, dtype=">f4", landmarks=True):
    """Save `raw` as a FIL recording, its trigger as the third of four noisy analog lines."""
    info, meg = raw.info, mne.pick_types(raw.info, meg=True, exclude=[])
    lines = np.random.default_rng(0).normal(0, 0.002, (4, raw.n_times))
    lines[2] += 5 * raw.get_data("stim")[0]
    samples = np.vstack([raw.get_data(meg) * 1e15, lines])
    samples.T.astype(dtype).tofile(path := folder / f"{stem}_meg.bin")
    channels = [[info.ch_names[row], "MEGMAG", "fT", "good"] for row in meg]
    channels += [[f"NI-TRIG-{number}", "TRIG", "V", "good"] for number in (1, 2, 3, 4)]
    placed = [info["chs"][row] for row in meg]
    places = [[e["ch_name"], *e["loc"][:3] * per_metre, *e["loc"][9:]] for e in placed]
    for ending, rows in [
        ("channels", [["name", "type", "units", "status"], *channels]),
        ("positions", [["name", "Px", "Py", "Pz", "Ox", "Oy", "Oz"], *places]),
    ]:
        text = "".join("\t".join(map(str, row)) + "\n" for row in rows)
        (folder / f"{stem}_{ending}.tsv").write_text(text)
    header = {"SamplingFrequency": info["sfreq"], "PowerLineFrequency": 50}
    path.with_suffix(".json").write_text(json.dumps(header))
    if landmarks:
        back, titles = np.linalg.inv(info["dev_head_t"]["trans"]), {1: "LPA", 2: "NAS", 3: "RPA"}
        marks = {
            titles[int(each["ident"])]: (apply_trans(back, each["r"]) * per_metre).tolist()
            for each in info["dig"]
            if each["kind"] == FIFF.FIFFV_POINT_CARDINAL
        }
        frame = json.dumps({"HeadCoilCoordinates": marks})
        (folder / f"{stem}_coordsystem.json").write_text(frame)
    return path


def fil_with_samples(data, folder):
    """A copy of the FIL array's tables with simulated samples: a dipole, and a uniform field."""
    for each in (data / "other-systems/fil").iterdir():
        shutil.copyfile(each, folder / each.name)
    path = next(folder.glob("*_meg.json")).with_suffix(".bin")
    path.write_bytes(bytes(4 * 82))
    info = mne.io.read_raw_fil(path, verbose="error").info
    rows = [row for row, each in enumerate(info["chs"]) if np.isfinite(each["loc"]).all()]
    random, seconds = np.random.default_rng(0), np.arange(24_000) / 6000
    samples = np.vstack([random.normal(0, 100, (74, 24_000)), np.zeros((8, 24_000))])
    sphere = mne.make_sphere_model((0, 0, -0.025), None, verbose="error")
    dipole = mne.Dipole([0], [[-0.045, 0, 0.015]], [4e-8], [[0, 1, 0]], [1])
    placed = mne.pick_info(info, rows)
    forward = mne.make_forward_dipole(dipole, sphere, placed, verbose="error")[0]
    samples[rows] += 4e7 * forward["sol"]["data"] * np.exp(-(((seconds % 0.8 - 0.4) / 0.03) ** 2))
    samples[rows] += geometry(placed)[1] @ np.outer([2e4, 1e4, -3e4], np.sin(7 * seconds))
    samples[74] = 5 * (np.abs(seconds % 0.8 - 0.31) < 0.01)
    samples.T.astype(">f4").tofile(path)
    return path
