"""Evaluate a claim's own expression trees on given arrays, so that no test types them again."""

import random

import numpy as np

import covproofs
from covproofs._algebra.instances import Instance, context

_CLAIMS = covproofs.claims()


class Formulas:
    """One case of a claim, with values for its symbols, keyed by their LaTeX names.

    Inverses and defined symbols are computed as the claim says. Any other symbol left out is
    drawn as in the claim's own random instances, in the size 1 if no value settles it.
    """

    def __init__(self, claim, values, case=0):
        self._case = _CLAIMS[claim]._cases[case]
        recipes = dict(self._case.recipes)
        sizes = {size: 1 for symbol in recipes for size in (symbol.rows, symbol.columns)}
        for name, value in values.items():
            symbol, value = self._case.names[name], np.atleast_2d(value)
            sizes |= zip((symbol.rows, symbol.columns), value.shape, strict=True)
            recipes[symbol] = lambda at, draw, value=value: context.matrix(value.tolist())
        self._instance = Instance(recipes, sizes, random.Random(0))

    def __getitem__(self, name):
        return self._array(self._case.names[name])

    def conclusion(self, number):
        """The two sides of a conclusion. The first has the number 1, as in the manual."""
        fact = list(self._case.conclusions)[number - 1]
        return self._array(fact.left), self._array(fact.right)

    def violation(self):
        """The largest relative amount by which a hypothesis or a conclusion fails."""
        facts = *self._case.hypotheses, *self._case.conclusions
        return max(map(self._instance.violation, facts))

    def _array(self, expression):
        return np.array(self._instance(expression).tolist(), float)
