"""Controllers in other forms: C source, and a python-control block."""
