"""Linear programs: stated in PuLP, compiled to matrices, and solved."""
