"""Rigorous bounds on what a given solution really does.

Only its problem and its policy are read, as plain numbers. ``moments`` runs the closed loop in
interval arithmetic; ``costs``, ``misses`` and ``risks`` measure the result.
"""

from covproofs._verification.interface import Verification, verify

__all__ = ["Verification", "verify"]
