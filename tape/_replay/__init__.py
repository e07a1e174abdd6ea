"""Native replay of a recording. A program is made in these steps:

1. `lowering` turns nodes into `statements` on `views` of arrays, so that indexing, reshaping and
   broadcasting vanish. `rules` says how for each operation.
2. `pruning` drops what is not needed, and `recompute` trades arithmetic for memory.
3. `fusion` gathers statements on like arrays into kernels, and cuts a Python loop into its steps.
4. `allocation` places in memory what passes between kernels, and `table` lists the calls.
5. `program` runs that table, with the machine code of `native`.

In lanes, every number is a row with one lane for each path, and vectors run along the rows.
Otherwise they run along the arrays.
"""
