"""Problem 1, which every hold must meet: its statement, its solvers, and the check of a hold."""
