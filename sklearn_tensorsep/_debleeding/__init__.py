"""Taking the bleed out of close microphones."""
