import copy
import dataclasses
import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.sparse

import covnum as cn

A, B, I2 = [[1, 2], [0, 1]], [[0], [1]], np.eye(2)
START = cn.Gaussian([0, 0], I2)


def problem(steps=5, target=START, **options):
    return cn.Problem(cn.System(A, B, steps=steps), START, target, **options)


def everything(steps=5):
    limits = [cn.StateChance([1, 0], 2, 0.1), cn.InputChance(1, 2, 0.1, at={3, 1})]
    target = cn.Wasserstein(0, 1, 2)
    return problem(steps, target, D=[1, 0], sensor=cn.Sensor([1, 0], 1), chance=limits)


@pytest.mark.parametrize(
    "form",
    [
        np.int8(A),
        np.float32(A),
        np.float16(A),
        np.array(A).view(np.matrix),
        np.asfortranarray(A, dtype=">f8"),
        scipy.sparse.csr_array(A),
        [np.array(A)] * 5,
        [np.array(A).view(np.matrix)] * 5,
        ((Fraction(1), Decimal(2)), (0, 1)),
    ],
)
def test_any_real_array_is_read_as_float64(form):
    system = cn.System(form, [0, 1], steps=5.0)
    assert system == cn.System(A, B, steps=5)
    assert (type(system.A), system.A.dtype) == (np.ndarray, np.float64)


@pytest.mark.parametrize("vector", [[1, 2], [[1, 2]], [[1], [2]]])
def test_a_vector_may_be_a_row_or_a_column(vector):
    assert cn.Gaussian(vector, I2).mean.tolist() == [1, 2]
    assert cn.System(A, B, drift=vector, steps=2).drift.tolist() == [[1, 2], [1, 2]]


def test_a_drift_per_step_settles_the_steps():
    assert cn.System(A, B, drift=[[1, 2], [3, 4]]).drift[1].tolist() == [3, 4]
    assert cn.System(A, B, drift=np.ones((3, 2, 1))).steps == 3
    assert cn.System(1, 1, drift=[1, 2, 3]).drift.tolist() == [[1], [2], [3]]


def test_numbers_stand_for_multiples_of_the_identity():
    assert problem(Q=2, R=3) == problem(Q=2 * I2, R=[[3]])
    assert problem() == problem(Q=0, R=1, D=I2)


def test_constraints_list_their_steps():
    assert [limit.at for limit in everything().chance] == [(0, 1, 2, 3, 4, 5), (1, 3)]
    assert problem(chance=cn.InputChance(1, 2, 0.1)).chance[0].at == (0, 1, 2, 3, 4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cn.System([[1, 2], [3]], B, steps=5), "A is not a rectangular array"),
        (lambda: cn.System([[1, np.inf], [0, 1]], B, steps=5), r"A\[0, 1\] is inf"),
        (lambda: cn.System(10**400, 1, steps=5), "A must be finite"),
        (lambda: cn.System(I2 * 1j, B, steps=5), "A is complex"),
        (lambda: cn.System(np.ma.masked_equal(A, 2), B, steps=5), "A has masked entries"),
        (lambda: cn.System(A, [0, "1"], steps=5), "B .* the text '1'"),
        (lambda: cn.System(A, [[False], [1.0]], steps=5), "B .* the boolean False"),
        (lambda: cn.System(A, [], steps=5), "B is empty"),
        (lambda: cn.System(A, [[0, 1]], steps=5), r"B must have 2 rows.* shape \(1, 2\)"),
        (lambda: cn.System(A, B, 0.1, steps=5), "G must have 2 rows"),
        (lambda: cn.System(np.ones((2, 2, 5)), B), "A must be square.* time first"),
        (lambda: cn.System(A, np.ones((2, 1, 5))), "B must have 2 rows.* time first"),
        (lambda: cn.System(A, np.ones((2, 2, 50))), "could mean 2 steps or 50"),
        (lambda: cn.System(A, np.ones((2, 2, 50)), steps=50), "2 steps, but .* time first"),
        (lambda: cn.System([A] * 3, [B] * 4), "A is given for 3 steps, but B for 4"),
        (lambda: cn.System([A], B, steps=5), "A is given for 1 step, but steps is 5"),
        (lambda: cn.System(A, B, drift=np.ones((2, 5))), "drift must have shape"),
        (lambda: cn.System(A, B), "steps is missing"),
        (lambda: cn.System(A, B, steps=2.5), "steps must be a whole number"),
        (lambda: cn.System(A, B, steps=0), "at least 1"),
        (lambda: cn.System(A, B, steps=True), "steps .* boolean"),
        (lambda: cn.System(A, B, steps=10**12), "past the limit"),
        (lambda: cn.System(A, B, steps=10**5000), "steps must be finite"),
        (lambda: cn.System(np.eye(200), np.ones(200), steps=10**6), "× 200² is past the limit"),
        (lambda: cn.System(scipy.sparse.eye_array(10**5), 1, steps=1), "past the limit"),
        (lambda: cn.Gaussian(1, I2), "mean has length 1, but cov is 2×2"),
        (lambda: cn.Gaussian(I2, I2), "mean must be a vector"),
        (lambda: cn.Gaussian([0, 0], [1, 1]), "cov must be a matrix.* np.diag"),
        (lambda: cn.Wasserstein(0, 1, 0), "weight must be positive"),
        (lambda: problem(Q=[[1]]), "Q must be 2×2"),
        (lambda: problem(target=cn.Gaussian(0, 1)), "needs D"),
        (lambda: problem(D=[1, 0]), "D must be 2×2"),
        (lambda: problem(target=([0, 0], I2)), "target must be a covnum.Gaussian or"),
        (lambda: cn.Problem(problem().system, cn.AtMost(0, I2), START), "initial must be"),
        (lambda: cn.Problem(problem().system, cn.Gaussian(0, 1), START), "cov0. has size 1"),
        (lambda: problem(sensor=cn.Sensor([1, 0, 0], 1)), "C must have 2 columns"),
        (lambda: cn.Sensor([1, 0], I2), "V must be 1×1"),
        (lambda: cn.StateChance([1, 0], 1, 0.95), "risk must be above 0 and at most 0.5"),
        (lambda: cn.StateChance([0, 0], 1, 0.1), "a is zero"),
        (lambda: cn.StateChance([1, 0], 1, 0.1, at=[-1]), "counted from 0, but holds -1"),
        (lambda: cn.StateChance([1, 0], 1, 0.1, at=[]), "at is empty"),
        (lambda: cn.StateChance([1, 0], 1, 0.1, at=range(10**12)), "at .* past the limit"),
        (lambda: problem(chance=[cn.InputChance(1, 1, 0.1, at=5)]), "numbered 0 to 4"),
        (lambda: problem(chance=[cn.InputChance([1, 0], 1, 0.1)]), "system has 1 input"),
    ],
)
def test_malformed_input_is_refused_with_its_name_and_cause(build, message):
    with pytest.raises(cn.ProblemError, match=message):
        build()


@pytest.mark.parametrize(("steps", "n"), [(10**6, 6), (100, 200)])
def test_the_limits_leave_room_for_long_and_for_large_problems(steps, n):
    start = cn.Gaussian(0, np.eye(n))
    large = cn.Problem(cn.System(np.eye(n), np.eye(n), steps=steps), start, start)
    assert large.Q.shape == (steps, n, n)
    assert large.Q.strides[0] == large.system.A.strides[0] == 0


def test_the_callers_arrays_are_neither_changed_nor_shared():
    given = np.array([[2, 1 + 1e-15], [1, 2]])
    before = given.copy()
    system = cn.System(np.broadcast_to(given, (5, 2, 2)), given, drift=given[0])
    built = cn.Problem(system, cn.Gaussian(given[0], given), START, Q=given, D=given)
    snapshot = copy.deepcopy(built)
    assert np.array_equal(given, before)
    given[:] = 0
    assert built == snapshot


@pytest.mark.parametrize("clone", [lambda value: value, lambda v: pickle.loads(pickle.dumps(v))])
def test_values_are_immutable_also_after_pickling(clone):
    value = clone(everything())
    assert value == everything()
    assert hash(value) == hash(everything())
    for array in (value.Q, value.D, value.system.B, value.target.cov, value.chance[0].a):
        assert not array.flags.writeable
    for owner, name in ((value, "Q"), (value.initial, "cov"), (value.initial, "covariance")):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(owner, name, I2)


def test_constants_stay_compact_in_pickles_and_changed_copies():
    long = problem(10**6)
    changed = dataclasses.replace(long, R=2, system=dataclasses.replace(long.system, G=[0, 1]))
    assert len(pickle.dumps(changed)) < 2000


def test_values_differ_by_kind_and_by_content():
    assert cn.AtMost([0, 0], I2) != START
    assert problem(R=2) != problem()
    assert problem(6) != problem()


def test_a_long_problem_prints_briefly():
    assert "at=(0, 1, ..., 1000)" in repr(everything(1000))
    assert repr(cn.Gaussian(0, np.ones((5, 5)))).endswith("cov=<array of shape (5, 5)>)")


def test_a_list_of_sparse_matrices_is_one_per_step():
    assert cn.System([scipy.sparse.csr_array(A)] * 3, B) == cn.System(A, B, steps=3)


def test_an_mpmath_matrix_keeps_its_shape():
    A = [[1, 2], [0, 1]]
    assert cn.System(mpmath.matrix(A), mpmath.matrix([0, 1]), steps=2) == cn.System(
        A, [0, 1], steps=2
    )


def test_none_stands_for_no_constraints():
    parts = cn.System(1, 1, steps=3), cn.Gaussian(0, 1), cn.Gaussian(0, 1)
    assert cn.Problem(*parts, chance=None) == cn.Problem(*parts)


@pytest.mark.parametrize(
    ("build", "advice"),
    [
        (lambda: cn.Gaussian([0, 0], 0.1), "not read as a multiple of I"),
        (lambda: cn.System([1, 2, 3], 1), r"shape \(steps, 1, 1\)"),
        (lambda: cn.System.from_nonlinear(None, [0, 0], [0]), "f must be a function"),
        (lambda: problem(R=0), "only if the problem has a fuel cost"),
        (lambda: cn.InputBall(1, 0.1, at=slice(3, 6)), r"range\(3, 6\)"),
        (lambda: cn.InputBall(1, 0.1, at=np.arange(5) > 2), "np.flatnonzero"),
        (lambda: problem(chance=cn.StateChance([[0, 1], [0, -1]], 2, 0.1)), "several walls"),
    ],
)
def test_a_likely_slip_is_answered_with_the_form_that_works(build, advice):
    with pytest.raises(cn.ProblemError, match=advice):
        build()
