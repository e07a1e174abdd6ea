"""Monte Carlo with binned adjoints.

`trace` records `prepare` and one path, and `recordings` keeps that for later runs. `arranged`
splits the set-up from the path, `sweeps` records their derivatives, and `stages` makes programs.
`job` runs the path's over bins of paths, on `workers`. `methods` turns its totals into values and
Greeks, and `binning` those into Estimates. `jumps` adds what a pathwise Greek lacks, and `gammas`
differentiates the Greeks again.
"""
