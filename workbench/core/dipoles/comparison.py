"""One sample fitted three times: to its MEG, to its EEG and to both."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from workbench.core.data import Dipoles
from workbench.core.data.dipoles import CAUSES, CHI2_95_IN_3D, Review
from workbench.core.data.modalities import MODALITY_TITLES, Modality
from workbench.core.dipoles.setup import FitSetup
from workbench.core.feedback import collecting_warnings, tracked, warn
from workbench.core.messages import prefixed, rank_of

_WORTH_COMPARING = 0.6
_OWN_ERRORS = [at for at, cause in enumerate(CAUSES) if cause != "coregistration"]


def side_by_side(setup_of: Callable[[Modality], FitSetup], time: float) -> Dipoles:
    """Return the dipoles of MEG, of EEG and of both at `time` (s), named so and in that order."""
    fits, doubts = {}, dict[tuple[str, str], list[str]]()
    for modality in tracked(list(MODALITY_TITLES)[::-1]):  # Both first: it refuses the most.
        with collecting_warnings() as warnings:
            setup = setup_of(modality)
            setup.check(fit := setup.fit(time))
        title = MODALITY_TITLES[modality]
        fits[modality] = replace(fit.dipoles, reviews=(Review(name=title),))
        for text in dict.fromkeys(warnings):
            doubts.setdefault((rank_of(text), text), []).append(title)
    for (_, text), titles in doubts.items():
        warn(prefixed(f"{titles[0]}: ", text) if len(titles) == 1 else text)
    meg, eeg, both = (fits[each] for each in MODALITY_TITLES)
    _check_agreement(meg, eeg)
    table = Dipoles.joined([meg, eeg, both])
    return replace(table, head_model=both.head_model, noise_model=both.noise_model)


def _check_agreement(meg: Dipoles, eeg: Dipoles) -> None:
    gap = meg.position[0] - eeg.position[0]
    spread = sum(each.errors_or_noise[0, _OWN_ERRORS].sum(axis=0) for each in (meg, eeg))
    if (
        min(meg.g[0], eeg.g[0]) > _WORTH_COMPARING
        and gap @ np.linalg.solve(spread, gap) > CHI2_95_IN_3D
    ):
        warn(
            f"MEG and EEG lie {np.linalg.norm(gap) * 1e3:.0f} mm apart, which their regions do not "
            "allow. They may see different sources: try a model, and check the electrodes."
        )
