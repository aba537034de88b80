"""What the pretrained networks share: their weights, their layers, and the U-net."""
