"""Problem 1: its statement, the solvers that propose holds, and the check that accepts one."""
