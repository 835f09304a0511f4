"""Plants made from other plants: by sampling, by added states, by prediction, or by less noise."""

from .variants import less_disturbed as less_disturbed
