"""Taking interference out of a recording."""
