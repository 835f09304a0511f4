"""What `ConstrainedStateSpace` needs besides designs: checks, conversions and printing."""
