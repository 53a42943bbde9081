"""A figure for each result, at its printed size. matplotlib is imported when one is drawn."""
