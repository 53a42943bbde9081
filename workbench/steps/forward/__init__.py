"""Head models, source spaces, forward models and field maps."""
