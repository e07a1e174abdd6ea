"""SciPy for scripts that run on a tape. On plain numbers each function is SciPy's own.

The functions that docs/scripts.md lists take Actives. Every other name of SciPy's is here too, and
refuses them.
"""

from .._mirror import mirror_submodules as _mirror_submodules
from ._stand_ins import mirror as _mirror

_mirror(__name__)
_mirror_submodules(__name__, lambda module, _: _mirror(module.__name__))
