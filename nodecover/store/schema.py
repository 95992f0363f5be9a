"""The tables of today's store format. The comment above each goes into docs/tables.md."""

import uuid
from collections.abc import Iterable

# The steps of `blocks` and `regions`: the whole graph, and the graph cut down to `--list-size`.
WHOLE, PAGED = 0, 1

ATTEMPTS = "run_attempts"
JOURNAL = "pending_erasures"
OUTCOMES = "run_outcomes"
LIFTS = "run_lifts"

_RUN = "run_key string, run_id string"
_GENE = (
    "gene bigint, active string, required boolean, degree int, strength double, "
    "neighbours array<bigint>, probabilities array<double>, worths array<double>, "
    "cost double, segment string, compared boolean"
)
_ARM = "arm string, shared boolean"
_BITS = f"{_RUN}, generation int, gene bigint, bits array<bigint>"
LINK_FEATURES = (
    "pair_sent bigint, pair_received bigint, pair_days bigint, pair_idle bigint, pair_age bigint, "
    "pair_unheard bigint, pair_heat double, pair_elsewhere bigint, "
    "inviter_idle bigint, inviter_age bigint, inviter_days bigint, inviter_contacts bigint, "
    "inviter_lately bigint, inviter_heat double, inviter_outgoing double, inviter_incoming double, "
    "inviter_elsewhere bigint, "
    "friend_idle bigint, friend_age bigint, friend_days bigint, friend_contacts bigint, "
    "friend_heat double, friend_outgoing double, friend_incoming double, friend_elsewhere bigint, "
    "friend_unheard bigint, friend_sought bigint, friend_inviters bigint"
)

# A run's rows are partitioned by `run_key`, and belong to a run once `run_events` names that key.
RUN_TABLES = {
    # The run's graph, with a row for each active user.
    "genes": f"{_RUN}, step int, {_GENE}, conflicts int",
    # The churned users of that graph.
    "churned_users": f"{_RUN}, step int, node bigint, churned string, inviters bigint, "
    "worth double, segment string",
    # With `--versus`, the active users of the other arm. The chosen ones have a `rank`.
    "versus_users": f"{_RUN}, step int, active string, required boolean, rank bigint, cost double, "
    "segment string",
    # The friends whom those chosen could list, in order of `place`, and whether each is `planned`.
    "versus_links": f"{_RUN}, step int, active string, churned string, place int, planned boolean, "
    "segment string",
    # The planned links of the control group. `step` is the result's generation.
    "holdout_links": f"{_RUN}, step int, active string, churned string, lead boolean, {_ARM}",
    # With `--list-size`, the graph cut down to the friends whom lists can show.
    "pages": f"{_RUN}, step int, {_GENE}, planned boolean",
    # The graph as bytes for the solver, in one region or in several.
    "blocks": f"{_RUN}, step int, vector string, start bigint, data binary",
    "regions": f"{_RUN}, step int, side int, node int, sender int, name string, kind string, "
    "size bigint, start bigint, data binary",
    # The progress of each exchange between regions.
    "rounds": f"{_RUN}, generation int, round int, task string, value double, seconds double",
    # The users of each baseline, and those with whom the search starts.
    "choices": f"{_RUN}, step int, name string, gene bigint, places array<int>, fitness double",
    # The numbers from which the upper bound follows.
    "prices": f"{_RUN}, step int, churned bigint, worth double, price double, toll double, "
    "gene bigint, rule int, bound double",
    # Checkpoints within a generation.
    "start_pools": f"{_RUN}, step int, gene bigint, pools int",
    "children": _BITS,
    # Which candidates have each active user, as in `gene_table`.
    "population": _BITS,
    # Each candidate's fitness. It is written last, so it marks a generation as complete.
    "fitness": f"{_RUN}, generation int, individual int, fitness double, parent int, "
    "other_parent int, origin string, seconds double, writer string",
    # The chosen users and their lists, for each generation at which the run has ended. With
    # `--versus` each row has its `arm`, and a friend whom both arms planned is `shared`.
    "chosen": f"{_RUN}, generation int, gene bigint, active string, rank bigint, gain double, "
    "arm string",
    "lists": f"{_RUN}, generation int, active string, churned string, rank int, lead boolean, "
    f"probability double, counted boolean, {_ARM}",
    # The users whom `--exclude` or a cool-down left out, with the `rule` that did so.
    "left_out_users": f"{_RUN}, step int, id string, rule string, side string",
    # Each link's features from an activity log, and the `chance` learned from them, with its parts
    # `comeback` and `meeting`. `probability` is that chance times any probability of sending, and
    # `worth_factor` is what the friend's worth was multiplied by. If the run learned from its series,
    # `uninvited` is the probability that the friend comes back anyway, `pull` is that of the invitation
    # working, and pull x (1 - uninvited) takes the place of the chance in `probability`.
    "link_history": f"{_RUN}, step int, active string, churned string, probability double, "
    f"chance double, comeback double, meeting double, worth_factor double, {LINK_FEATURES}, "
    "uninvited double, pull double",
    # A description of the model that the run learned from its log, as JSON without ids.
    "run_models": f"{_RUN}, step int, card string",
    # The planned links of a run of a series, whether the friend `returned` within the window, and what
    # was known of the link on the run's day. Later runs of the series write and correct these rows.
    OUTCOMES: f"{_RUN}, generation int, active string, churned string, campaign_group string, "
    "returned boolean, send double, comeback double, meeting double, friend_idle bigint, "
    "friend_inviters bigint, friend_days bigint, pair_days bigint, pair_heat double, "
    "inviter_heat double",
    # The lift that follows from those outcomes, as in `series_lift`.
    LIFTS: f"{_RUN}, generation int, listed bigint, listed_returned bigint, holdout bigint, "
    "holdout_returned bigint, extra_returns double, extra_low double, extra_high double, "
    "total double, total_low double, total_high double, measured_at timestamp",
    # Where each result was exported to.
    "run_exports": f"{_RUN}, generation int, kind string, target string, at timestamp",
    # Checkpoints that only store format 1 writes.
    "greedy_rounds": f"{_RUN}, step int, gene bigint, gain double, taken boolean, fits boolean",
    "bound_passes": f"{_RUN}, step int, node bigint, worth double, level double",
    "freed_genes": f"{_RUN}, generation int, gene bigint, task int",
}
PER_GENERATION = ("population", "children", "freed_genes")  # which `prune` may thin out
TABLES = {
    # A row each time a run starts, changes or ends. `record` has its settings and result as JSON.
    "run_events": f"{_RUN}, sequence bigint, status string, at timestamp, format_version int, "
    "record string",
    # The models from `train`. `card` has their features and metrics as JSON.
    "models": "name string, version int, at timestamp, format_version int, card string, "
    "booster string",
    # A row each time a command that writes starts, reports that it is alive, or ends.
    ATTEMPTS: "attempt string, sequence bigint, record string",
    # The ids that `forget` is erasing at the moment.
    JOURNAL: "id string, secret string",
    **RUN_TABLES,
}


def columns(table: str) -> list[tuple[str, str]]:
    """Return the name and the SQL type of each column."""
    return [(name, kind) for name, kind in map(str.split, TABLES[table].split(", "))]


def step_column(table: str) -> str:
    """Return the column that numbers a run table's commits: `step` or `generation`."""
    return columns(table)[2][0]


def run_key_in(run_keys: Iterable[str]) -> str:
    """Return a SQL condition for these runs. Each key is parsed first, so no other text gets in."""
    literals = ", ".join(f"'{uuid.UUID(key).hex}'" for key in run_keys)
    return f"run_key IN ({literals})"
