"""Worked examples: the paper's two, and a spacecraft rendezvous.

``covnum example NAME`` solves :func:`lti`, :func:`cartpole` or :func:`rendezvous`.
"""

from covnum.examples._cartpole import cartpole, cartpole_dynamics, cartpole_swing_up
from covnum.examples._lti import lti
from covnum.examples._rendezvous import rendezvous

__all__ = ["cartpole", "cartpole_dynamics", "cartpole_swing_up", "lti", "rendezvous"]
