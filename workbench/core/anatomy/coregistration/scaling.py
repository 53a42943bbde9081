"""The template head, stretched to fit digitised points."""

from dataclasses import replace

import numpy as np

from workbench.core.anatomy.coregistration.fit import SCALE_BOUNDS, Pose, ScalpFit, fit_landmarks
from workbench.core.anatomy.coregistration.placing import (
    FEWEST_POINTS,
    check_landmarks,
    check_upright,
    count_on_scalp,
    head_landmarks,
)
from workbench.core.data import Anatomy, Array, Digitization, Hemisphere, Transform
from workbench.core.data.geometry import unit
from workbench.core.feedback import warn

_POINTS_FOR_THREE_AXES = 30
_CROWN_HEIGHT = 0.08


def scaled(anatomy: Anatomy, scales: Array) -> Anatomy:
    """Return the anatomy stretched by `scales` (3,) along the MRI's axes.

    Each place keeps its MNI coordinates.
    """
    stretch = Transform("mri", "mri", np.diag([*scales, 1.0]))

    def hemisphere(each: Hemisphere) -> Hemisphere:
        pial, inflated = (None if x is None else x * scales for x in (each.pial, each.inflated))
        return replace(each, white=each.white.transformed(stretch), pial=pial, inflated=inflated)

    t1, parcellation = (
        each and replace(each, affine=stretch.matrix @ each.affine)
        for each in (anatomy.t1, anatomy.parcellation)
    )
    return replace(
        anatomy,
        t1=t1,
        parcellation=parcellation,
        to_scanner=None,
        to_mni=anatomy.to_mni and stretch.inverse().then(anatomy.to_mni),
        surfaces={name: each.transformed(stretch) for name, each in anatomy.surfaces.items()},
        cortex=tuple(map(hemisphere, anatomy.cortex)),
        landmarks=anatomy.landmarks and anatomy.landmarks.transformed(stretch),
        head_to_mri=None,
    )


def head_frame_of(landmarks: Array) -> Transform:
    """Return the way from the MRI to the head frame that the LPA, nasion and RPA (3, 3) define."""
    lpa, nasion, rpa = landmarks
    right = unit(rpa - lpa)
    origin = lpa + right * ((nasion - lpa) @ right)
    front = unit(nasion - origin)
    matrix = np.eye(4)
    matrix[:3, :3] = right, front, np.cross(right, front)
    matrix[:3, 3] = -matrix[:3, :3] @ origin
    return Transform("mri", "head", matrix)


def fitted_template(template: Anatomy, points: Digitization) -> Anatomy:
    """Return the template, scaled along as many axes as the points can tell.

    Its caveat says how.
    """
    assert template.landmarks
    own, head = template.landmarks.xyz, head_landmarks(points)
    size, how = 1.0, "It is not scaled: the measurement has too few digitised points."
    if head is None:
        head = head_frame_of(own).move(own, "mri")
    else:
        check_landmarks(head, "digitised")
        size = float(
            np.clip(np.sqrt(head.var(axis=0).sum() / own.var(axis=0).sum()), *SCALE_BOUNDS)
        )
        how = f"It is scaled uniformly, by {size:.2f}, to the three landmarks alone."
    check_upright(points)
    pose, count = (
        Pose(fit_landmarks(head, own * size).matrix, np.full(3, size)),
        count_on_scalp(points),
    )
    if count >= FEWEST_POINTS:
        crown = (points.xyz[:, 2] > _CROWN_HEIGHT * size).sum()
        axes = 3 if count >= _POINTS_FOR_THREE_AXES and crown >= 3 else 1
        fit = ScalpFit(replace(template, t1=None), points)
        pose = fit.refine(pose, head, own, axes)
        used = int(fit.judged(pose)[1].sum())
        factors = " × ".join(f"{each:.2f}" for each in pose.scales[:axes])
        manner = "" if axes == 3 else " uniformly"
        how = f"It is scaled{manner} by {factors} to {used} of {len(points.xyz)} digitised points."
    if np.isin(pose.scales, SCALE_BOUNDS).any():
        warn(
            f"The template's scale reached its bounds ({SCALE_BOUNDS[0]} to {SCALE_BOUNDS[1]}). "
            "Check the digitised points."
        )
    return replace(
        scaled(template, pose.scales),
        name="Template" if (pose.scales == 1).all() else "Scaled template",
        caveat=f"{template.caveat} {how}",
        head_to_mri=Transform("head", "mri", pose.matrix),
    )
