"""The sensor's side of `mpc`: what a run learns, and when it transmits."""
