"""Each vendor's own files."""
