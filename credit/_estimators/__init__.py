"""The estimators: each is a function from a `Problem` and its `Settings` to an `Outcome`."""
