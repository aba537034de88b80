"""Training on multitracks. Only the loop, the optimiser and the tasks import torch."""
