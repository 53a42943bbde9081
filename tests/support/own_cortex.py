"""Quick stand-ins for the steps segment and cortex, which take seconds and minutes."""

import threading
import time
from dataclasses import replace
from functools import cache

import numpy as np

from workbench import api
from workbench.core.anatomy.cortex.template import with_template_cortex
from workbench.core.data.anatomy import CortexQuality
from workbench.core.feedback import checkpoint
from workbench.io.anatomy.template import template

UNSURE_AT, UNSURE_RADIUS = np.array([-0.055, -0.01, 0.06]), 0.02
"""The stand-in's cortex is unsure within this ball, in the MRI frame of `sample`."""
PLACE = "ctx-lh-postcentral"


@cache
def _sample(data):
    subject = api.read(data / "subjects" / "sample")
    cortex = tuple(
        replace(side, unsure=np.linalg.norm(side.white.xyz - UNSURE_AT, axis=1) < UNSURE_RADIUS)
        for side in with_template_cortex(subject, template()).cortex
    )
    return subject, cortex


class StandIns:
    """They work on the T1 of `sample`. The cortex waits while it is `held`, and is refused if there
    is a `refusal`; `calls` counts how often it began."""

    def __init__(self, data, monkeypatch):
        self.t1 = data / "subjects" / "sample" / "mri" / "T1.mgz"
        self.subject, self._cortex = _sample(data)
        self.held, self.refusal, self.calls = threading.Event(), "", 0
        monkeypatch.setattr(api.segment, "function", self._segment)
        monkeypatch.setattr(api.cortex, "function", self._make_cortex)

    def _segment(self, anatomy, skull_clearance, **_others):
        skull = self.subject.surfaces["inner_skull"]
        skull = replace(skull, xyz=skull.xyz + (skull_clearance - 2.5) / 1e4)
        surfaces = self.subject.surfaces | {"inner_skull": skull}
        known = {name: getattr(self.subject, name) for name in ("landmarks", "to_mni")}
        return replace(anatomy, surfaces=surfaces, **known)

    def _make_cortex(self, anatomy, lesion=None):
        self.calls += 1
        api.progress(0.4)
        while self.held.is_set():
            checkpoint()
            time.sleep(0.01)
        if self.refusal:
            raise api.InputError(self.refusal)
        everywhere = replace(anatomy.t1, data=np.full(anatomy.t1.data.shape, 1022, np.int16))
        return replace(
            anatomy,
            cortex=self._cortex,
            parcellation=everywhere,
            label_names={"1022": PLACE},
            cortex_quality=CortexQuality(0.93, 0.8, 0.0025, 0.011),
        )
