"""What is measured of a recording: once, when a step first asks for it."""
