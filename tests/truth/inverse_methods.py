"""Each installed plugin's inverse method, on the simulations of `imaging` and `eeg_imaging`.

The targets are those of dSPM. The default image of the same data stands beside each figure.
"""

from collections import defaultdict

import numpy as np

from tests.support.heads import TRANS
from tests.truth import Figure, eeg, imaging, sessions
from tests.truth.heads import REPORTED, true_head
from workbench import api

_PEAK = (sessions.LATENCY * 1e3,) * 2
_DEFAULT = "sloreta"


def plugged_methods():
    """The title of each method by its name, those in your own folder of plugins too."""
    usable = (each for each in api.plugins() if each.usable)
    return {method.name: method.title for each in usable for method in each.methods}


def _of_meg(data, names, count, seed):
    for name in names:
        head = true_head(data, name)
        for number, (place, _, field) in enumerate(zip(*head.sources(count, seed), strict=True)):
            averages = imaging.evoked(data, head, field, seed + number)
            yield "MEG", 15, averages, imaging.forward(data, name), (), place


def _with_eeg(data, name, count, seed):
    info, model = eeg.digitised(data, name, [seed, 0]), None
    for number, source in enumerate(eeg.sources(data, name, count, seed, eeg.SKULLS)):
        averages = eeg.averaged(data, info, sessions.response_of(source.field), seed + number)
        model = model or api.forward(averages, api.template_anatomy(averages), channels=eeg.BOTH)
        yield "EEG", 30, averages, model, ["eeg"], source.position
        yield "MEG and EEG", 20, averages, model, eeg.BOTH, source.position


def figures(data, quick):
    titles, errors = plugged_methods(), defaultdict(lambda: defaultdict(list))
    cases = [_of_meg(data, REPORTED[:1] if quick else REPORTED, 4 if quick else 8, 7000)]
    cases += [] if quick else [_with_eeg(data, REPORTED[0], 6, 9000)]
    for kinds, target, averages, model, channels, place in (e for each in cases for e in each):
        for method in (_DEFAULT, *titles):
            image = api.image(averages, model, method=method, span=_PEAK, channels=channels)
            errors[kinds, target][method].append(imaging.miss(image, model, place))
    for (kinds, target), found in errors.items():
        for method, title in titles.items():
            median, usual = np.median(found[method]), np.median(found[_DEFAULT])
            measured = f"{median:.1f} mm of {len(found[method])}; sLORETA {usual:.1f} mm"
            yield Figure(
                f"Peak of {title}, {kinds}: no MRI", measured, f"{target} mm", median < target
            )
    if not quick:
        yield from _of_the_measured_response(data, titles)


def _of_the_measured_response(data, titles):
    model = api.forward(data / imaging.AUDITORY, data / "subjects/sample", data / TRANS)
    for method, title in titles.items():
        sizes = np.abs(
            api.image(data / imaging.AUDITORY, model, method=method, span=(80, 100)).at(0.09)
        )
        peaks = [(sizes * (model.positions[:, 0] * side > 0)).argmax() for side in (-1, 1)]
        left, right = 1e3 * np.linalg.norm(model.positions[peaks] - imaging.N100M, axis=1)
        yield Figure(
            f"{title} of the measured auditory average: own skull",
            f"{left:.0f} and {right:.0f} mm",
            "20 mm",
            max(left, right) < 20,
        )
