"""The predictive controller: Problem 1's constraints, with a quadratic cost and a price."""
