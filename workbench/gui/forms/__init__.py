"""Forms generated from the declarations of steps."""
