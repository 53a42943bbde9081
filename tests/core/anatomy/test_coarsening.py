"""The coarse stand-in for a fine mesh."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest

from workbench.core.anatomy.mesh.coarsening import coarsened
from workbench.core.data import Surface
from workbench.io.anatomy.template import template


def volume(xyz, triangles):
    return np.linalg.det(xyz[triangles]).sum() / 6


def test_a_freesurfer_subject_keeps_its_form_and_every_peak(data):
    surf = data / "subjects/sample_ecog/surf"
    (xyz, triangles), (inflated, _) = (
        nibabel.freesurfer.read_geometry(surf / f"lh.{name}") for name in ("white", "inflated")
    )
    mesh = coarsened(Surface(xyz / 1e3, "mri", triangles.astype(int)), 10_000)
    count = mesh.patches.max() + 1
    assert 8000 < count < 12_000 and mesh.is_closed
    assert np.array_equal(np.unique(mesh.triangles), np.arange(count))
    # On the inflated surface, a patch that spanned a sulcus would be centimetres wide.
    for points, most in [(xyz, 4), (inflated, 10)]:
        assert np.linalg.norm(mesh.means(points)[mesh.patches] - points, axis=1).max() < most
        assert volume(mesh.means(points), mesh.triangles) == pytest.approx(
            volume(points, triangles), rel=0.03
        )
    values = np.random.default_rng(0).standard_normal(len(xyz))
    assert (mesh.peaks(values)[mesh.patches] >= values).all()
    signed = mesh.peaks(values + 5, 5) - 5
    assert (np.abs(signed)[mesh.patches] >= np.abs(values) - 1e-12).all()
    assert (signed.min(), signed.max()) == pytest.approx((values.min(), values.max()))


def test_a_mesh_may_be_inside_out_or_open_or_have_strays():
    white = template().cortex[0].white
    mesh = coarsened(replace(white, triangles=white.triangles[:, ::-1]), 1000)
    assert mesh.is_closed and volume(mesh.means(white.xyz), mesh.triangles) > 0
    upper = white.triangles[(white.xyz[white.triangles, 2] > white.xyz[:, 2].mean()).all(axis=1)]
    mesh = coarsened(replace(white, triangles=upper), 1000)
    assert not mesh.is_closed
    assert np.array_equal(np.unique(mesh.triangles), np.unique(mesh.patches))
