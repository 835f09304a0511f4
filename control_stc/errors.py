"""The errors that the package raises besides Python's and python-control's own."""


class OutsideDomainError(ValueError):
    """The state is outside the controller's domain, where nothing is guaranteed.

    Parameters
    ----------
    message : str
        What is wrong, and what would help.
    gauge : float, optional
        The state's gauge.

    Attributes
    ----------
    gauge : float
        The state's gauge, which is above 1.
    """

    def __init__(self, message: str, gauge: float = float("nan")) -> None:
        super().__init__(message)
        self.gauge = gauge


class DesignError(ValueError):
    """No such set or controller exists. The message says why, and what would help."""
