"""The page of projections."""
