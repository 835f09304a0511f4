"""The tube set: a lifted set in which every row has its own margin for the disturbance."""
