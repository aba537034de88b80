"""Practice mixes of a folder of stems."""
