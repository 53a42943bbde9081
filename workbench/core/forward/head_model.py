"""A conductor together with where it came from."""

from workbench.core.data import Anatomy, Transform, record
from workbench.core.forward.conductor import Conductor


@record("head-model")
class HeadModel:
    """`conductor` is a record too, in the head frame. `title` says what it is, in a few words.

    `anatomy` and `head_to_mri` are set if it was built from an MRI or from the template.
    """

    conductor: Conductor
    title: str
    anatomy: Anatomy | None = None
    head_to_mri: Transform | None = None
