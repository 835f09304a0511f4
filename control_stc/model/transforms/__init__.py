"""Plants made from other plants: by sampling, by added states, by prediction, or by less noise."""
