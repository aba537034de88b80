"""Array functions that follow pitches, directions and drum hits."""
