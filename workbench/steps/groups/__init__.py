"""Steps that compare people."""
