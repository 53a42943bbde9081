"""The care of a study on disk."""
