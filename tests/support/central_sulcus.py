"""FreeSurfer's labels of a measured head, as the oracle for its central sulcus."""

import nibabel
import numpy as np
import scipy

SUBJECT = "subjects/sample_ecog"
PRECENTRAL, POSTCENTRAL = 24, 22


def freesurfers_gyri(data, side):
    """The voxels (n, 3) of the precentral and of the postcentral gyrus, in m, read by nibabel."""
    image = nibabel.load(data / SUBJECT / "mri/aparc+aseg.mgz")
    labels, affine = np.asanyarray(image.dataobj), image.header.get_vox2ras_tkr()
    voxels = (np.argwhere(labels == 1000 * (side + 1) + k) for k in (PRECENTRAL, POSTCENTRAL))
    return [nibabel.affines.apply_affine(affine, each) / 1e3 for each in voxels]


def check_against_freesurfer(data, sulci):
    assert [each.side for each in sulci] == [0, 1]
    for sulcus in sulci:
        gyri = freesurfers_gyri(data, sulcus.side)
        gaps = np.array([scipy.spatial.KDTree(each).query(sulcus.line)[0] for each in gyri])
        assert np.median(gaps) < 0.002 and gaps.max() < 0.006
        assert 0.08 < np.linalg.norm(np.diff(sulcus.line, axis=0), axis=1).sum() < 0.15
        ahead = [
            sign * bank.ahead if (bank := sulcus.bank(each)) else 0
            for voxels, sign in zip(gyri, (1, -1), strict=True)
            for each in np.random.default_rng(2).choice(voxels, 100)
        ]
        # At the bottom of the sulcus, the voxels of the two gyri touch.
        assert np.mean(np.array(ahead) > 0) >= 0.95 and min(ahead) > -0.004
