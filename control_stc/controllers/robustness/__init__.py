"""Model error: the linear loop at rest, its margins, and the tuning that `robust_to` asks for."""
