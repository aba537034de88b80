"""Drums and noises: where they lie, and the breaks between pieces."""
