"""The page of a time-frequency result."""
