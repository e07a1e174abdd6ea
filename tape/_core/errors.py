"""The toolkit's own error and warning."""


class TapeError(TypeError):
    """Something cannot be recorded, differentiated or replayed; the message says what to use."""


class JumpWarning(UserWarning):
    """A simulated payoff may jump in an input, which its pathwise Greek would miss."""
