"""Where the links' probabilities come from, and the objective that they call for.

`--send-column`: an invitation works only if its inviter sends it. Senders are independent, so with
each link's chance multiplied by its sender's, the chance of any return stays exact. With every link
certain, that is the chance of being reached at all.
"""

from nodecover.config import Settings
from nodecover.errors import InputError
from nodecover.input.links import Links
from nodecover.input.report import InputReport
from nodecover.model.scoring import predicted
from nodecover.objectives import FOR_CHANCES, OBJECTIVES
from nodecover.progress import note
from nodecover.session.rows import Rows
from nodecover.store.models import StoredModel


def for_senders(settings: Settings, has_chances: bool) -> tuple[Settings, bool]:
    """The settings with the objective that weighs by senders, and whether it is the expected reach."""
    objective = OBJECTIVES[settings.objective]
    is_reach = not has_chances or ("objective" in settings.model_fields_set and objective.is_binary)
    if objective.is_binary:
        settings = settings.model_copy(update={"objective": FOR_CHANCES.name})
    return settings, is_reach and settings.objective == FOR_CHANCES.name


def with_objective(settings: Settings, report: InputReport) -> Settings:
    """Wherever there are probabilities, the default is to maximise the returns."""
    has_chances, is_reach = report.probabilities != "none", False
    if settings.weighs_senders:
        settings, is_reach = for_senders(settings, has_chances)
    elif has_chances and "objective" not in settings.model_fields_set:
        settings = settings.model_copy(update={"objective": FOR_CHANCES.name})
    if OBJECTIVES[settings.objective].needs_probability and not (has_chances or is_reach):
        others = ", ".join(report.columns.get(report.source, {}).get("passed_over", ()))
        raise InputError(
            f"The objective {settings.objective} needs a probability per link, and {report.source} "
            f"has none. Give --probability-column or --model.{f' It also has {others}.' * bool(others)}"
        )
    if report.uninvited_rate is not None and settings.objective != FOR_CHANCES.name:
        note(f"{settings.model} predicts increments, which only --objective returns maximises.")
    return settings


def with_chances(
    links: Links,
    everyone: Links,
    model: StoredModel | None,
    settings: Settings,
    report: InputReport,
) -> tuple[Rows, bool]:
    """The kept links, and whether they have a `probability`. It fills in the report's part on that.

    `everyone` are the links before any rule.
    """
    kept, report.probabilities = (
        links.kept,
        "none" if links.columns.probability is None else "given",
    )
    if model:
        kept, report.unseen, report.negative_increments = predicted(
            model, links, everyone, settings
        )
        report.probabilities, report.uninvited_rate = "model", model.card.get("control_rate")
    if settings.weighs_senders and links.users:
        report.expects_reach = for_senders(settings, report.probabilities != "none")[1]
        senders = links.users.rows.where("is_active").select("id AS active", "send")
        chance = "send" if report.expects_reach else "send * probability"
        return kept.join(senders, "active", "inner").having(probability=chance), True
    return kept, report.probabilities != "none"
