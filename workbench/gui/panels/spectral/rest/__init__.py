"""The pages for recordings at rest: connectivity, and the spectra of regions."""
