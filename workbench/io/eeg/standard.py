"""The sites of the 10-5 system on the template's scalp, from mne's tables."""

from functools import cache

import numpy as np

from workbench.core.anatomy.electrodes import LANDMARKS, Sites, by_landmarks

_ON_THE_EARS = ("A1", "A2", "M1", "M2")
# Silverman's anterior temporal electrodes, at the nearest sites of the 10-10 system.
_NEAREST = {"T1": "FT9", "T2": "FT10"}


@cache
def standard_sites() -> Sites:
    """Return the sites, in capitals, and the landmarks, in the template's head frame (m)."""
    import mne

    def table(name: str) -> Sites:
        stored = mne.channels.make_standard_montage(name).get_positions()
        places = {site.upper(): xyz for site, xyz in stored["ch_pos"].items()}
        return places | {role: stored[role] for role in LANDMARKS}

    # Both tables are in MNI space. Only the second has the ears.
    sites, ears = table("fsaverage_1005"), table("colin27_1005")
    sites |= {name: ears[name] for name in _ON_THE_EARS}
    sites |= {name: sites[nearest] for name, nearest in _NEAREST.items()}
    xyz = by_landmarks(np.array(list(sites.values())), *(sites[role] for role in LANDMARKS))
    return dict(zip(sites, xyz, strict=True))
