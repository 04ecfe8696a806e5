"""Names for states and inputs, and the length of each step."""

from dataclasses import replace

import control
import numpy as np
import pytest

import covnum as cn

A, B, G = [[0, 1], [-2, -0.3]], [[0], [1]], [0, 0.5]


def test_labels_leave_the_system_the_same():
    plain = cn.System(A, B, steps=3)
    labelled = replace(plain, state_names=iter("xv"), input_names="force", dt=0.1)
    assert (labelled.state_names, labelled.input_names) == (("x", "v"), ("force",))
    assert labelled.dt.tolist() == [0.1] * 3
    assert labelled == plain
    assert hash(labelled) == hash(plain)


def test_each_step_is_sampled_over_its_own_length():
    lengths = [1e-3, 0.5, 40]
    system = cn.System.from_continuous(A, B, G, dt=lengths, drift=[0, 1])
    assert system.dt.tolist() == lengths
    for k, dt in enumerate(lengths):
        one = cn.System.from_continuous(A, B, G, dt=dt, steps=1, drift=[0, 1])
        for name in ("A", "B", "G", "drift"):
            assert np.allclose(getattr(system, name)[k], getattr(one, name)[0], 1e-10, 1e-15)


@pytest.mark.parametrize(("own", "given"), [(0, 0.2), (0.2, None), (True, 0.2), (0.2, [0.2] * 3)])
def test_a_python_control_model_brings_its_names_and_its_step(own, given):
    model = control.ss(A, B, [1, 0], 0, dt=own, states=["angle", "rate"])
    system = cn.System.from_state_space(model, steps=3, dt=given)
    assert (system.state_names, system.input_names) == (("angle", "rate"), None)
    assert system.dt.tolist() == [0.2] * 3


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"state_names": ["x"]}, "state_names has 1 name, but the system has 2 states"),
        ({"state_names": ["x", "x"]}, "holds 'x' twice"),
        ({"state_names": {"x", "v"}}, "must be a list of names"),
        ({"input_names": [3]}, "input_names must be a list of names"),
        ({"input_names": "two\nlines"}, "each one line"),
        ({"dt": 0}, "dt must be positive"),
        ({"dt": [1, 2, 3, 4]}, "dt is given for 4 steps, but steps is 3; .* np.diff"),
    ],
)
def test_a_wrong_label_is_refused(labels, message):
    with pytest.raises(cn.ProblemError, match=message):
        cn.System(A, B, steps=3, **labels)
