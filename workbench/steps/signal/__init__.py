"""Reading and filtering recordings, events, averages and their noise."""
