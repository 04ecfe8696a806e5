"""The judge, which alone makes certificates and verdicts of infeasibility. It imports no method."""
