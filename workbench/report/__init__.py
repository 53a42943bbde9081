"""Results as people read them. Needs no display and no OpenGL."""
