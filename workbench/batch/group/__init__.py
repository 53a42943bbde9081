"""A batch's group results."""
