"""The paper's problem, by Newton's method on the dual."""

from covnum._methods.dual.search import optimum

__all__ = ["optimum"]
