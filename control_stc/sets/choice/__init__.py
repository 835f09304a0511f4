"""Choosing a set and a shortest hold, and explaining a refusal."""
