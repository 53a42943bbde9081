"""Whether this installation works: what it runs on, and a test of its numerics."""
