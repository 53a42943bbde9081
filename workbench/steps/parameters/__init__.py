"""The parameters that several steps share."""
