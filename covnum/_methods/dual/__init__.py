"""The paper's problem, by Newton's method on the dual."""
