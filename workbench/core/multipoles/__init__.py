"""The multipole expansion that SSS fits. The whitener needs it too, to repeat SSS on a model."""
