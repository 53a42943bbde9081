"""The objects of mne, pandas and xarray to records and back, in memory."""
