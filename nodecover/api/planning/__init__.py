"""What-ifs in this process: the solver on arrays, with no store."""

# ruff: noqa: F401
# mypy: implicit-reexport
from nodecover.api.planning.answers import Plan, Plans
from nodecover.api.planning.asking import Planner, plan, planner
