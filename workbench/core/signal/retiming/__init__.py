"""Recordings on another time axis: cropped, joined, resampled or cut into trials."""
