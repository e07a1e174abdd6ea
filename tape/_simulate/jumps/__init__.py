"""The part of a Greek that comes from the payoff's jumps.

A *switch* is a comparison, rank or rounding whose outcome depends on both the path and an input.
The outcome changes where the switch's *gap* g passes through zero. If the payoff jumps by J there,
a pathwise Greek in θ lacks E[δ(g) J ∂g/∂θ].

That is an integral over a surface among the normals, and it is sampled by crossing the surface.
For independent normals z and u, every point of the *arc* z cos t + u sin t is a normal path, and
so is its velocity. By Rice's formula, the sum of J (∂g/∂θ) / (√(2/π) ‖∂g/∂z‖) over an arc's
*crossings* then has the mean that is wanted, times the arc's angle. Both sides of a crossing are
true paths, so J is right however many switches flip there, and whatever they go on to change.

`switches` and `hidden` find the switches, and `gaps` defines each kind's gap. `replay` records the
path again with both, and `programs` builds on that. `search` finds the crossings of many arcs,
`tuning` chooses the search's settings from a pilot, and `term` adds it all up in bins.
"""
