"""The picture of a solution."""

from covnum._output.picture.layout import SIZE, plot

__all__ = ["SIZE", "plot"]
