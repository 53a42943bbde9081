"""The page of independent components."""
