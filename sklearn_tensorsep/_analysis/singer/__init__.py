"""Where a lead voice is in a song: its features, its melody and its notes."""
