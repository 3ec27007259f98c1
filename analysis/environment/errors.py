"""The one way in which a model of the environment refuses."""


class OutsideModel(ValueError):
    """A model was asked about a time or place that it does not cover."""
