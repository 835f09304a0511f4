"""The search for the hold of least total, which `mpc` and the predictive controller share."""
