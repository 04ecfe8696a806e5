"""The paper's first example."""

from covnum._problem import Gaussian, Problem, System


def lti() -> Problem:
    """Return the paper's first example: an undamped oscillator, steered for 101 steps.

    The paper's N = 100 is the index of the last input. The Λ that it prints does not solve
    this problem; :func:`covnum.paper.final_covariance` shows where that one leads.

    Examples
    --------
    >>> import covnum as cn
    >>> cn.solve(cn.examples.lti()).multiplier.round(4)
    array([[ 4.7674, -3.1569],
           [-3.1569,  2.7379]])
    """
    system = System(A=[[1.9986, -1.0], [1.0, 0.0]], B=[0.03125, 0], G=[0, 0.03], steps=101)
    initial = Gaussian([-1, 1], [[2, -1], [-1, 3]])
    target = Gaussian([1, -1], [[1, 0.1], [0.1, 2]])
    return Problem(system, initial, target)
