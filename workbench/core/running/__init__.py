"""How the numerics run: compiled, on threads, and so that they can be cancelled."""
