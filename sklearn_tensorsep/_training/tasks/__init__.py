"""For each network: its first weights, the examples that it learns from, and its loss."""
