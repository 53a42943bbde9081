"""FIF files, and the measurement info that mne makes of every vendor's header."""
