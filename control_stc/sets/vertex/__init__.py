"""The vertex set, which is the hull of a lifted set's trajectories."""
