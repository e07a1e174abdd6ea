"""Functions of SciPy that also take Actives. On plain numbers each is SciPy's own."""
