"""Self-triggered control of constrained linear plants, for python-control."""
