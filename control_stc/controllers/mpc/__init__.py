"""`plant.mpc`: the predictive law with a level, recovery, a predictor and a trigger."""
