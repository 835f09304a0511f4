"""The controller's side of `mpc`: what it plans with, and around which equilibrium."""
