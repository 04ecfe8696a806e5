"""Hypothesis profiles. ``pytest tests/properties --hypothesis-profile=deep`` searches at length."""

from hypothesis import HealthCheck, settings

# The default draws the same examples on every run, so a failure is never a matter of luck.
settings.register_profile(
    "quick",
    max_examples=18,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "deep", settings.get_profile("quick"), max_examples=200, derandomize=False, print_blob=True
)
settings.load_profile("quick")
