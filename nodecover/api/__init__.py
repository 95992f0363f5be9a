"""The public functions. Each takes `spark`, by default the active session or a new local one."""

# ruff: noqa: F401
# mypy: implicit-reexport
from nodecover.api.data import generate, inspect
from nodecover.api.learning import score, train
from nodecover.api.measuring import lift, outcomes, report
from nodecover.api.result import Result
from nodecover.api.running import export, resume, run, show, verify
from nodecover.api.stored import prune, runs, sql, sql_setup
from nodecover.api.support import diff, explain, forget
from nodecover.session import local_session
