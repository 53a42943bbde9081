"""Epileptic spikes: found, reviewed, fitted and clustered."""
