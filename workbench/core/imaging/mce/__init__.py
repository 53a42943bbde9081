"""The minimum current estimate."""
