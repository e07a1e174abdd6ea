import gc
import signal

# A job that a script starts in the background inherits "ignore Ctrl-C". The tests that
# interrupt an endless run would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The collector would otherwise go through thousands of tests' objects, again and again."""
    gc.freeze()
