"""The linear estimates: minimum norm, dSPM, sLORETA and LORETA."""
