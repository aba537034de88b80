"""Made-up ensembles, on which a network rehearses what it knew while it learns from a user's."""
