"""Options: Python keywords, config files, flags and job parameters share one set of names."""

from nodecover.config.files import read_config
from nodecover.config.kinds import describe
from nodecover.config.learning import Scoring, Training
from nodecover.config.measuring import Measuring, Returning
from nodecover.config.options import (
    DEFAULT_STORE,
    MOST_INDIVIDUALS,
    Exporting,
    Forgetting,
    Generating,
    Outputs,
    Pruning,
    Resuming,
    Rules,
    Search,
    Settings,
    Stopping,
    Weekly,
)
from nodecover.config.parsing import Options, flag, refuse_unexpanded
from nodecover.config.reading import Reading

__all__ = [
    "DEFAULT_STORE",
    "MOST_INDIVIDUALS",
    "Exporting",
    "Forgetting",
    "Generating",
    "Measuring",
    "Options",
    "Outputs",
    "Pruning",
    "Reading",
    "Resuming",
    "Returning",
    "Rules",
    "Scoring",
    "Search",
    "Settings",
    "Stopping",
    "Training",
    "Weekly",
    "describe",
    "flag",
    "read_config",
    "refuse_unexpanded",
]
