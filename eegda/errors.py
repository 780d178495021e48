"""The one exception that eegda raises for bad input."""

__all__ = ["EegdaError"]


class EegdaError(ValueError):
    """A mistake in the data, settings or files given to eegda. The message names the cause and the remedy."""
