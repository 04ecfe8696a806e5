"""Proofs about matrices of every size.

A `case.Case` collects hypotheses and conclusions. `search` finds a certificate for each
conclusion and `checker` verifies it; a fault in the search can lose a proof but cannot make one.
`instances` evaluates the same statement on numbers, and `latex` typesets it.
"""
