"""Every job by name. One that ends in `_x10` is about ten times the work."""

from .autocall import Autocall
from .cva import Cva, Profile
from .dupire import Dupire
from .heston import Heston, euler, qe
from .kinds import Job
from .lmm import Lmm
from .pde import Pde
from .tree import Tree

JOBS: dict[str, Job] = {
    "dupire": Dupire(steps=156, block=2000),
    "euler": Heston(euler, steps=252, block=4000),
    "qe": Heston(qe, steps=252, block=4000),
    "autocall": Autocall(steps=756, block=400),
    "cva": Cva(swaps=100, block=200),
    "lmm": Lmm(rates=80, steps=40, block=400),
    "profile": Profile(swaps=100, block=200, paths=4000),
    "tree": Tree(steps=500),
    "pde": Pde(size=200),
    "dupire_x10": Dupire(steps=1560, block=2000),
    "euler_x10": Heston(euler, steps=2520, block=2000),
    "qe_x10": Heston(qe, steps=2520, block=2000),
    "autocall_x10": Autocall(steps=7560, block=400),
    "cva_x10": Cva(swaps=1000, block=160),
    "lmm_x10": Lmm(rates=252, steps=128, block=80),
    "profile_x10": Profile(swaps=1000, block=200, paths=800),
    "tree_x10": Tree(steps=1581),
    "pde_x10": Pde(size=632),
}
