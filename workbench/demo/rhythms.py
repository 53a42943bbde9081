"""The demo's rhythms: mu reactivity, the coupling of SI and SII, and coherence with a muscle."""

import numpy as np

from workbench import api
from workbench.demo import patient
from workbench.demo.basis import Basis

_BAND = (15.0, 33.0)


def add_rhythms(study: api.Study, basis: Basis) -> list[str]:
    condition = patient.CONDITIONS[patient.MEDIAN_NERVE]
    lines = ["", "Rhythms", _coherence(study, basis), _coupling(study, basis, condition)]
    power = study.run(api.tfr, basis.averages, condition=condition, window=(-600, 900), decimate=3)
    study.adjust(power, api.tfr_baseline, span=(-200, 0))
    return lines


def _coupling(study: api.Study, basis: Basis, condition: str) -> str:
    to_mri = study.result(basis.forward).head_to_mri
    regions = [
        study.run(
            api.region,
            basis.forward,
            centre=tuple((to_mri.move(np.array(place) / 1e3, "head") * 1e3).round().tolist()),
            name=name,
        )
        for name, place in [("SI", patient.SI), ("SII", patient.SII)]
    ]
    item = study.run(
        api.phase_locking,
        basis.averages,
        condition=condition,
        window=(-300, 700),
        frequencies=(20, 56, 2),
        regions=regions,
        forward=basis.forward,
        noise=basis.noise,
    )
    locking = study.result(item)
    _, row, column = peak = locking.peak()
    return (
        f"  SI and SII lock at {locking.frequencies[row]:.0f} Hz and "
        f"{locking.times[column] * 1e3:z.0f} ms, PLV {locking.values['plv'][peak]:.2f} "
        f"(simulated: {patient.BURST_FREQUENCY:z.0f} Hz, {patient.BURST_LATENCY * 1e3:.0f} ms)"
    )


def _coherence(study: api.Study, basis: Basis) -> str:
    settings = {"reference": patient.EMG, "band": _BAND}
    found = study.result(study.run(api.coherence, basis.recording, **settings))
    delay = found.delay(found.strongest(_BAND), _BAND)
    assert delay
    return (
        f"  The muscle follows {found.names[found.strongest(_BAND)]} by "
        f"{delay.seconds * 1e3:.1f} ms "
        f"(simulated: {patient.MUSCLE_DELAY * 1e3:.0f} ms)"
    )
