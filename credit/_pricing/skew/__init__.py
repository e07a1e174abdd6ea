"""Base correlations: calibrating them to an index's tranche quotes, and pricing from them.

A base tranche runs from 0 to a detachment, and any tranche is the difference of two. `legs`
values one at a flat correlation. `bootstrap` scales the hazards to the index's quote and solves
for each quoted detachment's correlation. `curve` finds the correlation at any other point, from
the expected loss that `concave` interpolates. `membership` finds a trade's two points on that
curve, and `pricing` values it from their correlations.
"""
