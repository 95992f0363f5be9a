"""The commands that learn and predict probabilities."""

from typing import Any

import click

import nodecover
from nodecover.cli.commands.arguments import LINKS, shown_options, target_of
from nodecover.cli.registry import Call, Output, command
from nodecover.cli.terminal import as_table
from nodecover.config import (
    Scoring,
    Training,
)


@command(click.Argument(["exposures"], metavar="LOG"), model=Training)
def train(call: Call, exposures: str) -> Output:
    """Learn link probabilities from a campaign's LOG, with XGBoost."""
    card = nodecover.train(exposures, **call.on(exposures))
    return card, _model_text(card)


def _model_text(card: dict[str, Any]) -> str:
    importance = [
        {"feature": name, "importance": share} for name, share in card["importance"].items()
    ]
    scores = (
        "Model {model}@{version}, from {training_rows:,} rows, with {trained_with}.\n"
        "On {validation_rows:,} rows ({validation}): AUC {auc:.3f}, log loss {log_loss:.4f} "
        "against {base_log_loss:.4f} for the base rate."
    ).format(**card)
    calibration = f"Calibration, by tenth of the predictions:\n{as_table(card['calibration'])}"
    return "\n\n".join([scores, calibration, as_table(importance[:15])])


@command(LINKS, model=Scoring, unlike_run=["out"])
def score(call: Call, links: str) -> Output:
    """Predict a probability for each of LINKS."""
    target = target_of(call)
    keywords = call.on(links)
    from nodecover.api.learning import score_and_count

    _, unseen = score_and_count(links, keeps_rows=False, **keywords)
    shares = ", ".join(f"{name} {share:.1%}" for name, share in unseen.items() if share)
    said = f"Wrote {target}.\nValues that the model has never seen: {shares or 'none'}."
    return shown_options(call) | {"unseen": unseen}, said
