import pytest

from .checker import natively


@pytest.fixture(params=["eager", "native"])
def run(request):
    """Wraps a function so that a test covers both the eager tape and native replay."""
    return natively if request.param == "native" else lambda f: f
