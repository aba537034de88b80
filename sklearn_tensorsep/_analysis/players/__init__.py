"""Who plays each pitch: voice tracking, and the features that tell players apart."""
