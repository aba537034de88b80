"""Training for songs: singers, bands, their mixing, and the two networks."""
