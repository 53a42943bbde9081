"""The plugins that come with the program. Each is built on `workbench.api` alone."""
