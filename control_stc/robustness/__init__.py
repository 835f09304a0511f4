"""The loop at rest on a wrong model: its margins, and the tuning for `robust_to`."""
