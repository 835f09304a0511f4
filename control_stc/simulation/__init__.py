"""The time grid, the closed loop and its response."""
