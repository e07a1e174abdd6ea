import tape


def natively(f):
    """`f` compiled, and called twice, so that the answer is a replay's and not the recording's."""
    compiled = tape.compile(f)
    return lambda *args: (compiled(*args), compiled(*args))[1]
