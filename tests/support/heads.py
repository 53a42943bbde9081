"""The measured head `sample`, and mne's boundary-element model of it."""

import mne
import numpy as np

from tests.support import simulate
from workbench.core.forward.conductor import LeadField, lattice

AVERAGE = "vectorview/test-ave.fif.gz"
TRANS = "vectorview/sample_audvis_trunc-trans.fif"


def surfaces_file(data, triangles):
    return data / f"subjects/sample/bem/sample-{triangles}-bem.fif"


def mne_solution(path, conductivities=None):
    """`conductivities` are outermost first."""
    surfaces = mne.read_bem_surfaces(path, verbose="error")
    for surface, value in zip(surfaces, conductivities or (), strict=False):
        surface["sigma"] = value
    return mne.make_bem_solution(surfaces, verbose="error")


def mne_lead(info, positions, solution, trans, n_jobs=None, meg=True, eeg=False):
    """mne's field (sources, 3, channels) of unit dipoles at `positions` in the head frame."""
    to_mri = mne.read_trans(trans)
    if to_mri["from"] != mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        to_mri = mne.transforms.invert_transform(to_mri)
    grid = {
        "rr": mne.transforms.apply_trans(to_mri, positions),
        "nn": np.tile([0.0, 0.0, 1.0], (len(positions), 1)),
    }
    sources = mne.setup_volume_source_space(pos=grid, verbose="error")
    forward = mne.make_forward_solution(
        info, to_mri, sources, solution, meg, eeg, n_jobs=n_jobs, verbose="error"
    )
    return forward["sol"]["data"].T.reshape(len(positions), 3, -1)


def nodes(bem, spacing):
    """A lattice 5 mm or more inside the skull."""
    return lattice(bem.region(None), bem.origin + spacing / 2, spacing)


def lead(conductor, sensors, positions):
    rows = sensors.of_kind("mag", "grad", with_bads=True)
    return LeadField(conductor, sensors, rows).lead(positions)


def errors(ours, theirs):
    """The relative difference for each source."""
    return np.linalg.norm(ours - theirs, axis=(1, 2)) / np.linalg.norm(theirs, axis=(1, 2))


def referenced(potentials):
    """Against the mean of the electrodes, which are along the last axis."""
    return potentials - potentials.mean(axis=-1, keepdims=True)


def meg_info(data):
    return (
        mne.read_evokeds(data / AVERAGE, 0, proj=False, verbose="error").del_proj().pick("meg").info
    )


def noisy_dipoles(info, bem, solution, trans, count):
    """mne's fields (channels, count) of 50 nAm dipoles under the upper skull, with fixed noise."""
    random, places = np.random.default_rng(0), nodes(bem, 0.007)
    depths = bem.region(None).clearance(places)[0]
    upper = places[(depths > 0.003) & (depths < 0.025) & (places[:, 2] > bem.origin[2] - 0.01)]
    places = random.choice(upper, count, replace=False)
    moments = np.cross(places - bem.origin, random.standard_normal((count, 3)))
    moments *= 50e-9 / np.linalg.norm(moments, axis=1, keepdims=True)
    fields = np.einsum("ni,nic->cn", moments, mne_lead(info, places, solution, trans))
    return fields + random.standard_normal(fields.shape) * simulate.fixed_deviations(info)
