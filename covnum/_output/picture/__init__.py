"""The picture of a solution, and its animation."""

from covnum._output.picture.animation import ANIMATION_SIZE, animate
from covnum._output.picture.layout import SIZE, plot

__all__ = ["ANIMATION_SIZE", "SIZE", "animate", "plot"]
