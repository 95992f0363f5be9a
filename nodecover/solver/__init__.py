"""The solver: a library on arrays, with no import of Spark.

In: a graph under an objective (`blocks.Blocks`) and the rules (`rulebook.Rulebook`). Out: choices
with their pages and curve (`choices`), better ones (`refinement`) and prices (`bound`).
Everything here stops by counting work, unless it is given a deadline, so it repeats exactly.
"""
