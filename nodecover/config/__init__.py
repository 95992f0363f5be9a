"""Options: Python keywords, config files, flags and job parameters share one set of names."""

from nodecover.config.files import read_config
from nodecover.config.kinds import describe
from nodecover.config.learning import Scoring, Training
from nodecover.config.options import (
    DEFAULT_STORE,
    MOST_INDIVIDUALS,
    Generating,
    Outputs,
    Pruning,
    Resuming,
    Rules,
    Search,
    Settings,
    Stopping,
)
from nodecover.config.parsing import Options, flag, refuse_unexpanded
from nodecover.config.reading import Reading

__all__ = [
    "DEFAULT_STORE",
    "MOST_INDIVIDUALS",
    "Generating",
    "Options",
    "Outputs",
    "Pruning",
    "Reading",
    "Resuming",
    "Rules",
    "Scoring",
    "Search",
    "Settings",
    "Stopping",
    "Training",
    "describe",
    "flag",
    "read_config",
    "refuse_unexpanded",
]
