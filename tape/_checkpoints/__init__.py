"""Functions that go on a tape as one node: the decorator, and those that ship with it."""
