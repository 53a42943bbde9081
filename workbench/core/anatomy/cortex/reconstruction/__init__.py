"""The patient's own cortex, made from a T1."""
