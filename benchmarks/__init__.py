"""Scripts that measure the package. Run one as ``python -m benchmarks.NAME``."""
