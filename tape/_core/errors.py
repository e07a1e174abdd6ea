"""The toolkit's own error and warning."""


class TapeError(TypeError):
    """Something cannot be recorded, differentiated or replayed; the message says what to use."""


class JumpWarning(UserWarning):
    """A simulated payoff may have a jump or a kink that its Greeks leave out."""
