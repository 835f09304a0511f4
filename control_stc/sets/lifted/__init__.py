"""The lifted set, which is described by trajectories and never projected."""
