import pytest

import tape

from .checker import natively


@pytest.fixture(params=["eager", "native"])
def run(request):
    """Wraps a function so that a test covers both the eager tape and native replay."""
    if request.param == "eager":
        return lambda f: f
    if not hasattr(tape, "compile"):
        pytest.skip("no replay yet")
    return natively
