"""Two simulated tags trade strength every 4 s, and each switch is reported 500 ms later."""

import numpy as np

from workbench import api
from workbench.api import testing


def tagged(x: float, hertz: float, swing: float) -> testing.Source:
    def moment(ms: api.Array) -> api.Array:
        percept = np.where(ms % 8000 < 4000, 1, -1)
        return 30 * (1 + swing * percept) * np.cos(2 * np.pi * hertz * ms / 1e3)

    return testing.Source((x, -55, 55), (0, 0, 1), moment, code=None)


sources = [tagged(-25, 12, 0.3), tagged(25, 15, -0.3)]
recording = testing.recording(sources, codes=(1, 2) * 8, interval=4000, sfreq=200)

tagging = api.load_plugin("frequency_tagging")
tags = tagging.tag_amplitudes(recording, [12, 15])
balance = tagging.tag_balance(recording, (12, 15), ["Vase=1", "Faces=2"])
print(api.info(tags), api.info(balance), sep="\n")
