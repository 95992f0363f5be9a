"""Where the links' probabilities come from, and the objective that they call for.

Under `--send-column`, an invitation works only if its inviter sends it. Senders are independent, so
multiplying each link's probability by its sender's keeps the probability of any return exact. If
every link is certain, the result is the probability of being reached at all.
"""

from collections.abc import Sequence

from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.input.daily import Checks
from nodecover.input.links import Links
from nodecover.input.report import InputReport
from nodecover.model.history.effect import EffectModel
from nodecover.model.history.learning import History, learned_history, past_of
from nodecover.model.history.reunion_model import ReunionModel
from nodecover.model.scoring import history_for, score_links
from nodecover.objectives import DEFAULT_WITH_PROBABILITIES, OBJECTIVES
from nodecover.progress import note, phase
from nodecover.session.rows import Rows
from nodecover.store.models import StoredModel
from nodecover.store.records import Evidence


def for_senders(settings: Settings, has_probabilities: bool) -> tuple[Settings, bool]:
    """Return the settings with an objective that weighs by senders, and whether it is the reach."""
    objective = OBJECTIVES[settings.objective]
    asks_for_reach = "objective" in settings.model_fields_set and objective.is_binary
    if objective.is_binary:
        settings = settings.model_copy(update={"objective": DEFAULT_WITH_PROBABILITIES.name})
    is_reach = asks_for_reach or not has_probabilities
    return settings, is_reach and settings.objective == DEFAULT_WITH_PROBABILITIES.name


def with_objective(settings: Settings, report: InputReport) -> Settings:
    """Fill in the objective, which is the returns wherever there are probabilities, and its search."""
    has_probabilities = report.probabilities != "none"
    is_reach = False
    if settings.weighs_senders:
        settings, is_reach = for_senders(settings, has_probabilities)
    elif has_probabilities and "objective" not in settings.model_fields_set:
        settings = settings.model_copy(update={"objective": DEFAULT_WITH_PROBABILITIES.name})
    if OBJECTIVES[settings.objective].needs_probability and not (has_probabilities or is_reach):
        message = (
            f"The objective {settings.objective} needs a probability per link, and {report.source} "
            "has none. Give --probability-column or --model."
        )
        if others := report.columns.get(report.source, {}).get("passed_over"):
            message += f" It also has {', '.join(others)}."
        raise InputError(message)
    if report.uninvited_rate is not None and settings.objective != DEFAULT_WITH_PROBABILITIES.name:
        note(f"{settings.model} predicts uplift, which only --objective returns maximises.")
    if report.learned_from and OBJECTIVES[settings.objective].is_smooth and not is_reach:
        settings = settings.for_learned_probabilities()
    return settings


def history_of(
    everyone: Links,
    model: StoredModel | None,
    settings: Settings,
    known: ReunionModel | None,
    feed_checks: Sequence[Checks],
    evidence: Evidence,
) -> History | None:
    """Return what the logs say of the links. Nothing is learned if the probabilities are at hand."""
    is_given = everyone.columns.probability is not None
    if (is_given and not model) or (past := past_of(everyone, settings, feed_checks)) is None:
        return None
    with phase("Learning from the log", quiet=True):
        if model:
            return history_for(model, past, everyone)
        effect = None
        if evidence.effect and not settings.no_learn:
            effect = EffectModel(**evidence.effect)
        return learned_history(past, everyone, known, effect)


def with_probabilities(
    links: Links,
    everyone: Links,
    model: StoredModel | None,
    history: History | None,
    settings: Settings,
    report: InputReport,
) -> tuple[Rows, bool]:
    """Return the eligible links, and whether they have a `probability`. The report gets its source.

    `everyone` has the links before any rule.
    """
    eligible = links.eligible
    report.probabilities = "none" if links.columns.probability is None else "given"
    report.has_worth = bool(links.users and links.users.has_worth)
    report.has_history = history is not None
    if model:
        eligible, report.unseen, report.negative_increments = score_links(
            model, links, everyone, settings, history
        )
        report.probabilities = "model"
        report.uninvited_rate = model.card.get("control_rate")
    elif history and history.reunion_model:
        report.probabilities = history.reunion_model.source
        report.learned_from = history.reunion_model.counts
    if settings.weighs_senders:
        report.expects_reach = for_senders(settings, report.probabilities != "none")[1]
    if history and history.reunion_model:
        is_smooth = OBJECTIVES[with_objective(settings, report).objective].is_smooth
        report.by_comeback = is_smooth and not report.expects_reach and history.has_parts
        if report.by_comeback and history.has_effect:
            report.probabilities = "series"
        eligible = _from_history(history, links, links is not everyone, report.by_comeback)
    if settings.weighs_senders and links.users:
        senders = links.users.rows.where("is_active").select("id AS active", "send")
        probability = "send" if report.expects_reach else "send * probability"
        return eligible.join(senders, "active", "inner").with_columns(probability=probability), True
    return eligible, report.probabilities != "none"


def _from_history(history: History, links: Links, has_rules: bool, by_comeback: bool) -> Rows:
    rows = history.rows
    if has_rules:
        rows = rows.join(links.eligible, "active, churned", "semi").materialize()
    if links.users and (links.users.has_worth or links.users.has_segment):
        friends = links.users.rows.select("id AS churned", "worth", "segment")
        rows = rows.join(friends, "churned", "inner")
    else:
        rows = rows.with_columns(worth="1e0", segment="CAST(NULL AS STRING)")
    if by_comeback and history.has_effect:
        probability, factor = "pull", "(1 - uninvited)"
    else:
        probability, factor = ("meeting", "comeback") if by_comeback else ("chance", "1e0")
        rows = rows.with_columns(uninvited="CAST(NULL AS DOUBLE)", pull="CAST(NULL AS DOUBLE)")
    return rows.with_columns(
        probability=probability, worth=f"worth * {factor}", worth_factor=factor
    )
