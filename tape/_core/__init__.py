"""The core: values that record, and the sweeps over what they recorded.

Read in this order:

1. `recording`: a recording is a list of nodes, each the result of one operation.
2. `active`: an `Active` points at a node. The layer above gives it NumPy's operators and methods.
3. `operation`: calling an `Operation` on Actives appends a node; it also holds the derivative.
4. `sweep`: the backward and forward sweeps apply those derivatives node by node.
5. `window`: a stretch of a recording with its own inputs, which is how derivatives nest.

Derivatives are written in recordable operations. Run on plain arrays they give numbers; run on
Actives they extend the recording, which gives higher orders and the native backward sweep.
"""
