"""Proofs about matrices of every size.

A `case.Case` collects hypotheses and conclusions, `search` finds a proof of each conclusion, and
`checker` verifies it. To believe a claim, one has to trust SymPy's polynomial arithmetic and:

- `checker`, which decides whether a proof is valid;
- `expectation`, which writes random vectors as matrices;
- `case`, which adds the hypotheses that define inverses, blocks and noises;
- `latex`, which shows the reader the statement that was checked;
- `theorem`, which hands every conclusion to the checker and reports the outcome.

A fault in the other files can lose a proof but cannot make one. `search` and `polynomials` only
propose. `instances` evaluates the statement on numbers, as a second witness. `transcript` writes
a proof out for the reader.
"""
