"""Rebuilds the pretrained weights that are shipped. See `python -m benchmarks.training -h`."""
