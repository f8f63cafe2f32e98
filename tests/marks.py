import pytest


def slow(*values):
    """Mark one case of a parametrised test as too slow for the usual run."""
    return pytest.param(*values, marks=pytest.mark.slow)
