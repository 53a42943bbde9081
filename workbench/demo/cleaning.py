"""The demo's cleaning: the same recording once more, through SSS and ICA."""

import numpy as np

from workbench import api
from workbench.demo import patient
from workbench.demo.basis import Basis


def add_cleaning(study: api.Study, basis: Basis) -> list[str]:
    path = study.graph.original(basis.recording).parameters["path"]
    copy = study.rename(study.run(api.read, path), "Simulated patient, cleaned")
    separated = study.adjust(copy, api.sss)
    study.run(api.make_projections, separated, source="blinks")
    components = study.run(api.ica, separated, components=15)
    study.adjust(copy, api.remove_components, components=components)
    clean = study.adjust(copy, api.filter_recording, highpass=1, lowpass=100)
    tone = patient.RESPONSES[0]
    averages = study.run(api.average, clean, [f"Tone={tone.code}"], window=(-100, 400))
    fit = study.run(
        api.fit_dipole,
        averages,
        tone.waves[0][0],
        channels=[tone.channels, "grad"],
        trans=basis.coregistration,
    )
    error = np.linalg.norm(study.result(fit).position[0] * 1e3 - tone.position)
    study.rename(fit, f"{tone.name}, cleaned (simulated)")
    return [
        "",
        "The same recording after SSS and ICA",
        f"  Rank after SSS: {study.result(clean).sensors.sss_rank}",
        f"  {components.label}",
        f"  {tone.name}: {error:.1f} mm from the simulated source",
    ]
