"""Steps that turn recordings into spectrograms."""
