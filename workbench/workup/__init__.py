"""The epilepsy work-up: from a visit's runs to a study that is ready for review."""
