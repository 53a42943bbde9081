"""Load and compile in the background what the first page and the first fit need."""

import numpy as np
from PySide6.QtGui import QColor

from workbench.core.data import ArraySource, Coils, Points, Recording, Sensors
from workbench.core.forward.spheres.sphere import Sphere
from workbench.core.signal.averaging import trials as averaging
from workbench.core.signal.averaging.rejection import Rejection
from workbench.gui.views import opengl
from workbench.gui.views.traces.image import Envelope, TraceLayout, trace_image


def warm_up() -> None:
    envelope = Envelope(1, 0.0, 4.0, 2)
    envelope.add(np.zeros((1, 4)), 0)
    trace_image(envelope, TraceLayout(*np.ones((4, 1))), 2, QColor(), 1.0)
    up = np.array([[0.0, 0.0, 1.0]])
    coils = Coils.probes(Points(up, "head"), up)
    field = Sphere(np.zeros(3)).field(coils)
    field.lead(up / 2)
    field.slope(up / 2, up)
    recording = Recording(Sensors(("A",), ("mag",), coils), 1.0, 9, ArraySource(np.zeros((1, 9))))
    condition = averaging.Condition("A", np.array([4]), (-1.0, 1.0))
    averaging.average(recording, [condition], Rejection(automatic=["mag"]))
    opengl.is_available()
