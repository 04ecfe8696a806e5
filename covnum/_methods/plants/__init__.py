"""Steer a nonlinear plant by solving a sequence of linear problems. Start reading at `search`."""

from covnum._methods.plants.search import optimum

__all__ = ["optimum"]
