"""The exact set, from the paper's recursion."""
