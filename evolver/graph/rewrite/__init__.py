"""Other forms of a graph.

A rule looks at one step, and yields formulas for its value. `made_by` describes a step in the same
notation, so that a rule is a `match` from formula to formula. The builder takes the first of its
shortcuts as each step is added. `rewritten` tries all other rules, each at every step in turn: the
`identities`, which always hold, and the `variants`, which must be scored.
"""
