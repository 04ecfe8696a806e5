"""Limits on the way, in the one form that their method and their judge share.

Everything here acts on the input and the state of a step together, as one vector v = (u, x).
The last step has no input, and zeros stand in for it.
"""
