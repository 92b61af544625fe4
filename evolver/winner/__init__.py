"""The end of a search, in four steps. `rules` has every number that they go by, and its reason.

1. `simplify` takes steps out of the best graphs, with the rewrites of `equal_forms`.
2. `round` fits their constants, and cuts each to the digits that matter. Both try their graphs on
   the `workbench`.
3. `select` scores a few as exported, and takes the one that is `worth` its size. On a log it must
   also have `credibility`.
4. `test` scores that one on test, and gives its `comparison` with the best baseline.

Until then, `best_so_far` keeps `best.py` current.
"""
