"""The surfaces of a head from its T1. `head.segmented` puts the parts together."""
