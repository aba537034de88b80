"""Compiling hot loops for the processor at hand."""
