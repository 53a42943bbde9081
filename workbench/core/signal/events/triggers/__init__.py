"""Events from trigger channels."""
