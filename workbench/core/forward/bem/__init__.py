"""The boundary-element method."""
