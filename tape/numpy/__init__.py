"""NumPy for scripts that go on a tape: `import tape.numpy as np`.

It has all of NumPy's names, and on plain numbers each gives what NumPy's does. Beyond that, its
functions take lists of Actives, and an array that it makes while a tape records can have Actives
assigned to it.
"""

import sys as _sys
from typing import TYPE_CHECKING as _TYPE_CHECKING

import numpy as _original

from .._mirror import mirror_submodules as _mirror_submodules
from ._adapting import fill as _fill
from ._helpers import c_ as c_
from ._helpers import poly1d as poly1d
from ._helpers import r_ as r_
from ._helpers import vectorize as vectorize

_mirror_submodules(__name__, _fill)
_fill(_sys.modules[__name__], _original)

if _TYPE_CHECKING:
    from typing import Any

    def __getattr__(name: str) -> Any: ...
