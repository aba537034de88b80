"""Where a lead voice is in a song: its cues, its melody and its notes."""
