"""Sources on FreeSurfer's cortex of `sample_ecog`, imaged on that cortex, on the one that `cortex`
makes from its T1, and on the template's. Each points along its normal, and MEG can see it."""

import numpy as np
from mne.transforms import apply_trans

from tests.support.simulate import recording_of
from tests.truth import Figure, sessions
from tests.truth.heads import segmented, true_head
from tests.truth.imaging import evoked, miss
from workbench import api

HAS_QUICK_PART = False
_COUNT = 80


def _sources(head, subject):
    """Positions in the head frame and fields: the stronger half of a random draw."""
    to_head = np.linalg.inv(head.head_to_mri)
    xyz = np.vstack([each.white.xyz for each in subject.cortex])
    normals = np.vstack([each.white.normals() for each in subject.cortex])
    chosen = np.random.default_rng(9000).choice(len(xyz), 2 * _COUNT, replace=False)
    places = apply_trans(to_head, xyz[chosen])
    fields = np.einsum("ni,nic->nc", normals[chosen] @ to_head[:3, :3].T, head.lead(places))
    seen = np.argsort(np.linalg.norm(fields, axis=1))[_COUNT:]
    return places[seen], fields[seen]


def figures(data, quick):
    head, subject = true_head(data, "sample_ecog"), api.read(data / "subjects" / "sample_ecog")
    measurement = recording_of(sessions.raw_of(head.info, np.zeros((306, 10))))
    trans = api.Transform("head", "mri", head.head_to_mri)
    heads = subject, api.cortex(segmented(head.t1)), segmented(head.t1)
    models = [api.forward(measurement, each, trans) for each in heads]
    methods = {"the default image": {}, "dSPM": {"method": "dspm"}}
    errors = {name: [] for name in methods}
    for number, (place, field) in enumerate(zip(*_sources(head, subject), strict=True)):
        averages = evoked(data, head, field, 9000 + number)
        for name, options in methods.items():
            errors[name].append([miss(api.image(averages, m, **options), m, place) for m in models])
    for name, each in errors.items():
        true, own, template = np.median(each, axis=0)
        yield Figure(
            f"Peak of {name}, a source on the cortex: on the cortex made from the T1",
            f"{own:.1f} mm; on the true one {true:.1f} mm, on the template's {template:.1f} mm",
            "The true one's + 1 mm",
            own < true + 1,
        )
