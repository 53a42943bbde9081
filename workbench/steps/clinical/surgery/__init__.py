"""The lesion, the vessels and the navigator's images."""
