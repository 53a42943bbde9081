"""Points, surfaces and transforms. Each knows its coordinate frame; lengths are in metres."""

from dataclasses import replace
from typing import Literal, Self

import numpy as np

from workbench.core.data.shapes import check_shapes
from workbench.core.errors import InputError
from workbench.core.record import Array, record

Frame = Literal["device", "head", "mri", "scanner", "mni"]


def unit(vectors: Array) -> Array:
    """Scale vectors (..., 3) to length 1. Zero vectors stay zero."""
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)


def tangents(directions: Array) -> Array:
    """Return the polar and azimuthal unit vectors (..., 2, 3) across directions (..., 3)."""
    azimuth = np.arctan2(directions[..., 1], directions[..., 0])
    east = np.stack([-np.sin(azimuth), np.cos(azimuth), np.zeros_like(azimuth)], axis=-1)
    polar = np.arctan2(np.hypot(directions[..., 0], directions[..., 1]), directions[..., 2])
    south = np.stack(
        [np.cos(polar) * np.cos(azimuth), np.cos(polar) * np.sin(azimuth), -np.sin(polar)], axis=-1
    )
    return np.stack([south, east], axis=-2)


@record("transform")
class Transform:
    """An affine map, `matrix` (4, 4), from the `source` frame to the `target` frame."""

    source: Frame
    target: Frame
    matrix: Array

    def __post_init__(self) -> None:
        check_shapes(self, matrix="4, 4")

    def inverse(self) -> "Transform":
        """Return the transform that leads back, from `target` to `source`."""
        return Transform(self.target, self.source, np.linalg.inv(self.matrix))

    def then(self, second: "Transform") -> "Transform":
        """Return this transform followed by `second`."""
        second.expect(self.target)
        return Transform(self.source, second.target, second.matrix @ self.matrix)

    def directed(self, source: Frame, target: Frame) -> "Transform":
        """Return this transform or its inverse, whichever leads from `source` to `target`."""
        if {self.source, self.target} != {source, target}:
            raise InputError(
                f"The transform joins the {self.source} and {self.target} frames; "
                f"one between {source} and {target} is needed."
            )
        return self if self.source == source else self.inverse()

    def expect(self, frame: Frame) -> None:
        """Raise an `InputError` unless this transform starts from `frame`."""
        if frame != self.source:
            raise InputError(
                f"A transform from the {self.source} frame cannot move points "
                f"that are in the {frame} frame."
            )

    def move(self, xyz: Array, frame: Frame) -> Array:
        """Return the positions (..., 3), given in `frame`, in the target frame."""
        return self.rotate(xyz, frame) + self.matrix[:3, 3]

    def rotate(self, directions: Array, frame: Frame) -> Array:
        """Return the directions (..., 3), given in `frame`, turned but not shifted."""
        self.expect(frame)
        return directions @ self.matrix[:3, :3].T


@record("points")
class Points:
    """A set of positions `xyz` (n, 3), in metres in `frame`."""

    xyz: Array
    frame: Frame

    def __post_init__(self) -> None:
        check_shapes(self, xyz="points, 3")

    def transformed(self, transform: Transform) -> Self:
        """Return the points in the target frame of `transform`."""
        return replace(self, xyz=transform.move(self.xyz, self.frame), frame=transform.target)


@record("surface")
class Surface(Points):
    """A mesh: vertices `xyz` (n, 3) and `triangles` (m, 3), anticlockwise seen from outside."""

    triangles: Array

    def area_vectors(self) -> Array:
        """Return each triangle's outward normal times its area, (m, 3)."""
        first, second, third = self.xyz[self.triangles.T]
        return np.cross(second - first, third - first) / 2

    def normals(self) -> Array:
        """Return the outward unit normals at the vertices, (n, 3)."""
        sums = np.zeros_like(self.xyz)
        np.add.at(sums, self.triangles, self.area_vectors()[:, None])
        return unit(sums)

    def subdivided(self) -> "Surface":
        """Return the same shape with each triangle cut in four."""
        sides = np.sort(self.triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        edges, middle = np.unique(sides, axis=0, return_inverse=True)
        a, b, c = self.triangles.T
        ab, bc, ca = (middle.reshape(-1, 3) + len(self.xyz)).T
        triangles = np.array([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]])
        xyz = np.vstack([self.xyz, self.xyz[edges].mean(axis=1)])
        return Surface(xyz, self.frame, triangles.transpose(0, 2, 1).reshape(-1, 3))


@record("digitization")
class Digitization(Points):
    """The digitised points. `roles` are lpa, nasion, rpa, coil, electrode or scalp."""

    roles: tuple[str, ...]

    def of(self, *roles: str) -> Array:
        """Return the points (n, 3) that have one of `roles`."""
        return self.xyz[np.isin(np.array(self.roles, str), roles)]
