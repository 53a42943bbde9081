"""Real heads in a helmet, with mne's boundary-element model of each as the truth.

The product's constants are calibrated on `CALIBRATING`, and the table reports on `REPORTED`.
"""

import tarfile
import tempfile
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from tests.support.heads import TRANS, meg_info
from tests.truth.sessions import COVARIANCE
from workbench import api
from workbench.core.anatomy.mesh.distances import MeshIndex
from workbench.core.data.geometry import unit

REPORTED = ("sample", "sample_ecog")
"""Their skulls are FreeSurfer's."""
CALIBRATING = ("colin27", "volunteer", "dicom")
"""They come as bare T1s, so their skulls are those that `segment` finds."""
_T1_FILES = {
    "colin27": "heads/colin27_T1.nii.gz",
    "volunteer": "heads/volunteer_T1.nii.gz",
    "dicom": "dicom/t1-series.tar.xz",
}


@dataclass(frozen=True)
class TrueHead:
    """`skull` and `scalp` are surfaces in the MRI frame, with the true `landmarks` (3, 3) there.

    `info` has 306 channels, a head position, digitised points and the room's projections.
    `t1` is the head's MRI.
    """

    name: str
    info: mne.Info
    head_to_mri: np.ndarray
    skull: api.Surface
    scalp: api.Surface
    landmarks: np.ndarray
    t1: Path

    @cached_property
    def solution(self):
        surface = {"id": FIFF.FIFFV_BEM_SURF_ID_BRAIN, "sigma": 0.3, "rr": self.skull.xyz}
        surface |= {"tris": self.skull.triangles, "coord_frame": FIFF.FIFFV_COORD_MRI}
        surface |= {"np": len(self.skull.xyz), "ntri": len(self.skull.triangles)}
        return mne.make_bem_solution([mne.surface.complete_surface_info(surface)])

    def lead(self, positions, info=None):
        """mne's fields (n, 3, channels) of unit dipoles at `positions` (n, 3) in the head frame."""
        grid = {"rr": apply_trans(self.head_to_mri, positions)}
        grid["nn"] = np.tile([0.0, 0.0, 1.0], (len(positions), 1))
        forward = mne.make_forward_solution(
            info or self.info,
            mne.transforms.Transform("head", "mri", self.head_to_mri),
            mne.setup_volume_source_space(pos=grid),
            self.solution,
            eeg=False,
        )
        return forward["sol"]["data"].T.reshape(len(positions), 3, -1)

    def sources(self, count, seed, depths=(0.008, 0.035)):
        """Positions (count, 3), unit moments (count, 3) and their fields (count, channels).

        They are spread through the brain above the ears, `depths` under the inner skull, and
        point any way along the two directions that MEG sees best. Head frame.
        """
        random = np.random.default_rng(seed)
        skull = self.skull.transformed(
            api.Transform("mri", "head", np.linalg.inv(self.head_to_mri))
        )
        places = random.uniform(skull.xyz.min(axis=0), skull.xyz.max(axis=0), (20 * count + 200, 3))
        nearest = MeshIndex(skull).nearest(places)
        under = (-nearest.distances > depths[0]) & (-nearest.distances < depths[1])
        # Not those that are near only to the base of the skull.
        places = places[under & (nearest.normals[:, 2] > -0.3) & (places[:, 2] > 0.03)][:count]
        assert len(places) == count
        lead = self.lead(places)
        seen = np.linalg.svd(lead, full_matrices=False)[0][:, :, :2]
        moments = unit(np.einsum("nik,nk->ni", seen, random.standard_normal((count, 2))))
        return places, moments, np.einsum("ni,nic->nc", moments, lead)

    def digitised(self, seed, count=150):
        """`info` with simulated points on scalp and face: 1 mm of noise, and 2 mm at landmarks.

        The head frame stays the true one.
        """
        random, to_head = np.random.default_rng(seed), np.linalg.inv(self.head_to_mri)
        corners = apply_trans(to_head, self.scalp.xyz)[self.scalp.triangles]
        _, y, z = corners.mean(axis=1).T
        chance = np.linalg.norm(self.scalp.area_vectors(), axis=1)
        chance *= (z > 0.01) | ((y > 0.07) & (z > -0.035))
        chosen = random.choice(len(chance), count, p=chance / chance.sum())
        xyz = np.einsum("nk,nki->ni", random.dirichlet([1, 1, 1], count), corners[chosen])
        lpa, nasion, rpa = apply_trans(to_head, self.landmarks) + random.normal(0, 2e-3, (3, 3))
        montage = mne.channels.make_dig_montage(
            None, nasion, lpa, rpa, xyz + random.normal(0, 1e-3, xyz.shape), coord_frame="head"
        )
        return mne.Info(**dict(self.info) | {"dig": montage.dig})


@cache
def segmented(t1):
    """What `segment` makes of a T1 with no option."""
    if t1.suffix != ".xz":
        return api.segment(t1)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(t1) as archive:
        archive.extractall(folder, filter="data")
        return api.segment(folder)


def _surface(stored):
    return api.Surface(np.array(stored["rr"], float), "mri", stored["tris"].astype(np.int64))


def _in_the_helmet(name, info, skull, scalp, guesses, t1):
    """The head frame of the landmarks, raised until the scalp is 22 mm from the nearest coil."""
    lpa, nasion, rpa = landmarks = MeshIndex(scalp).nearest(guesses).points
    to_head = mne.transforms.get_ras_to_neuromag_trans(nasion, lpa, rpa)
    index = MeshIndex(scalp.transformed(api.Transform("mri", "head", to_head)))
    coils = np.array([channel["loc"][:3] for channel in info["chs"]])
    upper = apply_trans(to_head, scalp.xyz)
    upper = upper[upper[:, 2] > 0.02]
    middle = (upper.min(axis=0) + upper.max(axis=0)) / 2
    around = apply_trans(info["dev_head_t"], coils)
    ring = around[(around[:, 2] > 0.02) & (around[:, 2] < 0.08)]
    sideways = (middle - (ring.min(axis=0) + ring.max(axis=0)) / 2) * [1, 1, 0]
    for lift in np.arange(-0.03, 0.05, 0.002):
        pose = mne.transforms.translation(*(sideways + np.array([0, 0, lift])))
        pose = pose @ info["dev_head_t"]["trans"]
        placed = apply_trans(pose, coils)
        if index.nearest(placed[placed[:, 2] > 0.09]).distances.min() > 0.022:
            break
    info = mne.Info(**dict(info) | {"dev_head_t": mne.transforms.Transform("meg", "head", pose)})
    head = TrueHead(name, info, np.linalg.inv(to_head), skull, scalp, landmarks, t1)
    return TrueHead(name, head.digitised(0), head.head_to_mri, skull, scalp, landmarks, t1)


@cache
def true_head(data, name):
    """`sample` has its measured head position and points; the others have simulated ones."""
    info, folder = meg_info(data), data / "subjects" / name
    room = [each for each in mne.read_cov(data / COVARIANCE)["projs"] if "PCA" in each["desc"]]
    for each in room:
        each["active"] = False
    info = mne.Info(**dict(info) | {"bads": [], "projs": room})
    if name in _T1_FILES:
        own = segmented(t1 := data / _T1_FILES[name])
        surfaces = own.surfaces["inner_skull"], own.skin()
        return _in_the_helmet(name, info, *surfaces, own.landmarks.xyz, t1)
    scalp = _surface(mne.read_bem_surfaces(folder / f"bem/{name}-head.fif")[0])
    t1 = folder / "mri/T1.mgz"
    if name != "sample":
        skull = _surface(mne.make_bem_model(name, 4, [0.3], folder.parent)[0])
        guesses = np.array([each["r"] for each in mne.coreg.get_mni_fiducials(name, folder.parent)])
        return _in_the_helmet(name, info, skull, scalp, guesses.astype(float), t1)
    skull = _surface(mne.read_bem_surfaces(folder / "bem/sample-5120-bem.fif")[0])
    trans = api.read(data / TRANS).directed("head", "mri").matrix
    cardinal = sorted((each["ident"], each["r"]) for each in info["dig"] if each["kind"] == 1)
    landmarks = MeshIndex(scalp).nearest(apply_trans(trans, [r for _, r in cardinal])).points
    return TrueHead(name, info, trans, skull, scalp, landmarks, t1)
