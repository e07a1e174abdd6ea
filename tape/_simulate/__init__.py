"""Monte Carlo with binned adjoints.

`trace` records `prepare` and one path. `stages` lowers that to two programs: the path, forward
and backward, and the set-up's backward sweep. `job` runs the first over bins of paths, on
`workers`. `methods` turns its totals into values and Greeks, and `simulate` into Estimates.
"""
