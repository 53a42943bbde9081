"""Maps on the helmet, flat and in 3D."""
