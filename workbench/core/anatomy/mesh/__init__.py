"""Triangle meshes: distances, soundness and sections."""
