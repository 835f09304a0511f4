"""The working life of a loop: near rest, against loads, beside two rivals."""
