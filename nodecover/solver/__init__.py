"""The solver: a library on arrays that does not import Spark.

It takes a graph with its objective (`blocks.Blocks`) and the rules (`constraints.Constraints`). It
returns choices with their friend lists and budget curve (`choices`), improves them (`refinement`), and
proves an upper bound (`bound`).

A *gene* is an active user, and a *user* is a churned one. The genes of a choice are its *members*, and
the others are *outsiders*. A *cover* records what the members give each user. Work is counted in *link
visits* and not in seconds, so results repeat exactly unless a deadline passes.
"""
