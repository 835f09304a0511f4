"""A controller in one run: what it remembers, and when it transmits."""
