"""EEG recordings as clinics save them, and the positions of electrodes."""
