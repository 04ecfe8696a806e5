"""A noisy sensor: steering the Kalman estimate is the paper's problem again."""

from covproofs._algebra.case import Case
from covproofs._algebra.checker import Trace
from covproofs._algebra.expectation import energy, moment
from covproofs._algebra.instances import context
from covproofs._algebra.theorem import theorem


def _measurement() -> Case:
    case = Case("Measurement")
    C, Q, X = case.matrix("C", "q", "n"), case.symmetric("Q", "n"), case.matrix("X", "n", "j")
    known = case.random("h", "j")
    prior_error = case.noise("e_-", "n", known)
    v = case.noise("v", "q", known, prior_error)
    prediction = case.let(r"\hat x_-", X @ known)
    x = case.let("x", prediction + prior_error)
    Pi = case.let(r"\Pi", moment(prior_error))
    S = case.let("S", C @ Pi @ C.T + moment(v))
    L = case.matrix("L", "n", "q", lambda at, draw: at(Pi @ C.T) * context.inverse(at(S)))
    case.assume(L @ S, Pi @ C.T)
    innovation = case.let(r"\nu", C @ x + v - C @ prediction)
    estimate = case.let(r"\hat x", prediction + L @ innovation)
    error = case.let("e", x - estimate)
    case.show(moment(innovation, known))
    case.show(moment(innovation), S)
    case.show(moment(error, known))
    case.show(moment(error, innovation))
    case.show(moment(error), Pi - L @ S @ L.T)
    case.show(moment(estimate), moment(prediction) + L @ S @ L.T)
    case.show(moment(x), moment(estimate) + moment(error))
    case.show(energy(x, Q), energy(estimate, Q) + Trace(Q @ moment(error)))
    return case


def _prediction() -> Case:
    case = Case("Prediction")
    A, B, G = case.matrix("A", "n", "n"), case.matrix("B", "n", "m"), case.matrix("G", "n", "r")
    X, U = case.matrix("X", "n", "j"), case.matrix("U", "m", "j")
    known = case.random("h", "j")
    error = case.noise("e", "n", known)
    w = case.noise("w", "r", known, error, white=True)
    estimate, u = case.let(r"\hat x", X @ known), case.let("u", U @ known)
    x_next = case.let("x_+", A @ (estimate + error) + B @ u + G @ w)
    prediction = case.let(r"\hat x_+", A @ estimate + B @ u)
    next_error = case.let("e_+", x_next - prediction)
    case.show(moment(next_error, known))
    case.show(moment(next_error), A @ moment(error) @ A.T + G @ G.T)
    case.show(moment(x_next), moment(prediction) + moment(next_error))
    return case


@theorem(
    title="Separation of estimation and steering",
    place="Beyond the paper",
    statement="The state is the Kalman estimate plus an uncorrelated error whose covariance no "
    "policy changes. The estimate follows the system's dynamics, with the innovations Lν as its "
    "noise. So a sensor changes only the covariances that enter at each step, adds the last "
    "prediction error to the final covariance, and adds a constant to the cost.",
    assumptions=[
        "The process and sensor noises are uncorrelated with the past and with each other.",
        "The filter's gain solves LS = ΠCᵀ, where Π is the covariance of the prediction's error. "
        "The innovation's covariance S may be singular.",
    ],
    prose=[
        "h stacks all that the controller knows, so the prediction, the estimate and the input "
        "are linear in it. The induction starts with the prediction μ₀, whose error has the "
        "covariance Σ₀. After each measurement, h gains the innovation ν.",
        "For a nonlinear policy h includes nonlinear functions of the measurements. The errors are "
        "uncorrelated with these too if the noises and the initial state are Gaussian.",
    ],
)
def sensor_split() -> list[Case]:
    return [_measurement(), _prediction()]
