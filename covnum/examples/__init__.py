"""Worked examples."""

from covnum.examples._lti import lti

__all__ = ["lti"]
