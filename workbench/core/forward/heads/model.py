"""A conductor together with where it came from, and how wrong it may be."""

from dataclasses import replace
from typing import Any

import numpy as np

from workbench.core.anatomy.coregistration.placement_error import placement_error
from workbench.core.anatomy.coregistration.placing import FEWEST_POINTS, count_on_scalp, digitised
from workbench.core.data import Anatomy, Array, Sensors, Transform, record
from workbench.core.errors import InputError
from workbench.core.forward.bem.conductor import Bem
from workbench.core.forward.bem.layered import LayeredBem
from workbench.core.forward.conductor import Conductor
from workbench.core.forward.heads.skull_shapes import ShapeError
from workbench.core.forward.spheres.fit import head_sphere, surface_centre
from workbench.core.forward.spheres.overlapping import OverlappingSpheres
from workbench.core.forward.spheres.sphere import Sphere

# `python -m tests.truth.calibration` shows how these were chosen.
OWN_SKULL = ShapeError(0.0012, 0.003, 0.0, 0.0004)
TEMPLATE_SKULL = ShapeError(0.005, 0.018, 0.0, 0.0005)
UNFITTED_SKULL = ShapeError(0.012, 0.025, 0.0, 0.0012)
SPHERE = ShapeError(0.009, 0.025, 0.0, 0.001)
_UNKNOWN_CENTRE = 0.016


def has_head_shape(sensors: Sensors) -> bool:
    """Return whether enough points were digitised, beside the landmarks, to fit a scalp to."""
    return count_on_scalp(digitised(sensors)) >= FEWEST_POINTS


@record("head-model")
class HeadModel:
    """A model of the head's conductivity.

    `conductor` is a record too, in the head frame. `title` says what it is, in a few words.

    `anatomy` and `head_to_mri` are set if it was built from an MRI or from the template. If it
    `adapts`, a dipole fit also fits the skull's shape, within what heads differ by. If the skull's
    conductivity was calibrated, `skull_spread` is the standard deviation of its logarithm.
    """

    conductor: Conductor
    title: str
    anatomy: Anatomy | None = None
    head_to_mri: Transform | None = None
    adapts: bool = False
    skull_spread: float | None = None

    @property
    def skull_conductivity(self) -> float | None:
        """The skull's conductivity (S/m) for EEG, or None if the model has none to set."""
        return getattr(self.conductor, "skull_conductivity", None)

    def with_skull_conductivity(self, conductivity: float) -> "HeadModel":
        """Return the model whose EEG has another `conductivity` (S/m) of the skull.

        Its magnetic fields stay as they are, and its geometry is not assembled again.
        """
        if self.skull_conductivity is None:
            raise InputError(f"The head model ({self.title}) has no skull conductivity to set.")
        conductor: Any = self.conductor
        return replace(self, conductor=conductor.with_skull_conductivity(float(conductivity)))

    def shape_error(self, sensors: Sensors) -> ShapeError:
        """Return how far the true skull of the measurement may be from this model's."""
        conductor, is_own = self.conductor, bool(self.anatomy and not self.anatomy.is_template)
        if isinstance(conductor, LayeredBem):
            conductor = conductor.magnetic or conductor
        if isinstance(conductor, Bem | LayeredBem):
            template = TEMPLATE_SKULL if has_head_shape(sensors) else UNFITTED_SKULL
            return OWN_SKULL if is_own else template
        if isinstance(conductor, OverlappingSpheres):
            return SPHERE
        skull = conductor.skull if isinstance(conductor, Sphere) else None
        centre = surface_centre(skull) if skull else head_sphere(sensors.digitization).centre
        if centre is None:
            return SPHERE._replace(centre=_UNKNOWN_CENTRE)
        # To a millimetre, so that few sets of shapes are ever computed.
        return SPHERE._replace(centre=round(float(np.linalg.norm(centre - conductor.origin)), 3))

    def placement_error(self, sensors: Sensors) -> Array:
        """Return the covariance (6, 6) of the head's pose on the patient's own MRI, if any."""
        if not (self.anatomy and self.head_to_mri) or self.anatomy.is_template:
            return np.zeros((6, 6))
        return placement_error(self.anatomy, self.head_to_mri, sensors.digitization)
