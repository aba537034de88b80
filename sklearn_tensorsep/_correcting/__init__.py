"""Mending a separation where its notes were corrected."""
