"""The steps of `pursuit.sparse_code` and `learning.learn_patterns`, which go beyond the paper.

Each step works on all atoms of a signal at once, as the rows of one table. So a signal is never cut
into pieces, and has no seams.

- `atoms` samples a family's patterns under the atoms, and refines those by least squares.
- `coding` holds signals with their atoms and their noise, and adds and drops atoms.
- `exchanging` mends the places where greed chose the wrong atoms.
- `learning` finds first patterns, improves them, and drops the spare ones.
"""
