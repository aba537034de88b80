"""One multiplicative-update loop, and the terms that every non-negative model is made of."""
