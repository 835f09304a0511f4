"""The former place of `slowed`."""

from .transforms.variants import slowed as slowed
