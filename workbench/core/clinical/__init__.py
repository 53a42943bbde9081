"""Epilepsy, preoperative mapping and surgery."""
