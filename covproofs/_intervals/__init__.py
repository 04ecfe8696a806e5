"""Interval arithmetic: every result comes with bounds that rounding cannot break.

``arithmetic`` has the numbers, ``matrices`` the linear algebra, ``recursions`` what runs over the
horizon, ``tails`` the probabilities, and ``data`` a problem's matrices. Wherever an approximate
answer is needed it comes from ordinary arithmetic, and is then checked.
"""
