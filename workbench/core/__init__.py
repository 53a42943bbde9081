"""The science: numpy, scipy and numba, in SI units. No Qt, no files, no mne."""
