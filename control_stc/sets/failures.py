"""Ways in which one attempt at a set fails. The design tries another, or raises DesignError."""


class OverBudget(Exception):
    """The exact recursion is not affordable. The message says how far it got."""


class NoRobustSet(Exception):
    """No set withstands the disturbance at this ultimate bound."""
