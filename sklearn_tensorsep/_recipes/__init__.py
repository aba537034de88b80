"""Ready-made pipelines, the choice among them, and separation of whole files."""
