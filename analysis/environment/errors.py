"""The error that every model of the environment raises outside its range."""


class OutsideModel(ValueError):
    """A model was asked about a time or place that it does not cover."""
