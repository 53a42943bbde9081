"""Setting the program up from source, and making its desktop bundles."""
