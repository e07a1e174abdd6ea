"""Scenarios: a trade or a book priced again in a changed market, beside its Greeks' prediction.

`market` splits the changes into causes, and `events` applies time and defaults to a contract.
`repricing` prices each cause on the first run's random numbers.
"""

from .repricing import scenario

__all__ = ["scenario"]
