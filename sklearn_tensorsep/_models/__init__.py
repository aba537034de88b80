"""Steps that factorise spectrograms, and are plain transformers on arrays."""
