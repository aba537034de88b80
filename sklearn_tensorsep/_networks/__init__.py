"""What the fitted networks share: their weights, their layers, and the U-net."""
