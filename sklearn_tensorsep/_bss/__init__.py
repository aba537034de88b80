"""Separation measures on arrays."""
