"""One device: its private costs, its update rule, its rounds, its process and its log."""
