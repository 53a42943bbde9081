"""A measured recording of each MEG system: our reader's path, and mne's reading of it."""

import mne

FILES = {
    "Vectorview": "vectorview/sample_audvis_raw.fif",
    "Neuromag-122": "other-systems/neuromag122_test_file-raw.fif",
    "CTF": "other-systems/ctf/somMDYO-18av.ds",
    "4D": "other-systems/bti/c,rfDC",
    "KIT": "other-systems/kit/test.sqd",
}


def read_with_mne(data, system):
    path = data / FILES[system]
    if system == "4D":
        beside = (path.with_name(name) for name in ("config", "hs_file"))
        return mne.io.read_raw_bti(path, *beside, rename_channels=False, verbose="error")
    if system == "KIT":
        beside = (path.with_name(name) for name in ("test_mrk.sqd", "test.elp", "test.hsp"))
        return mne.io.read_raw_kit(path, *beside, verbose="error")
    return mne.io.read_raw(path, verbose="error")
