"""The plant as a frozen record, and as a checked, well-scaled model."""
