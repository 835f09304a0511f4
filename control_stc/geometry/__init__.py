"""Polyhedra, and the computations and pictures that go with them."""
