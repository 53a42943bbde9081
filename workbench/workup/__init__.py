"""The epilepsy work-up: from a visit's runs to a study for review; and what any study lacks."""
