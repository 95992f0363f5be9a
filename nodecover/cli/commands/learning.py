"""The commands that learn and predict probabilities."""

from typing import Any

import click

import nodecover
from nodecover.cli.commands.arguments import LINKS, shown_options, target_of
from nodecover.cli.registry import Call, Output, command
from nodecover.config import Scoring, Training
from nodecover.progress import format_table


@command(
    click.Argument(["exposures"], metavar="LOG"),
    model=Training,
    first="label model control users time-column seed",
)
def train(call: Call, exposures: str) -> Output:
    """Learn from a past campaign who comes back if invited.

    LOG has a row for each friend who was shown to an active user, with the outcome. The XGBoost
    model is stored for `run --model`.
    """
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
    tenths = f"Calibration, by tenth of the predictions:\n{format_table(card['calibration'])}"
    if "control" in card:
        scores = scores.partition("\n")[0] + (
            "\nOn {validation_rows:,} rows ({validation}): a mean uplift of {mean_increment:.2%}, "
            "where {observed_increment:.2%} is observed; Qini {qini:.4f}.\n"
            "The predicted uplift is negative on {negative_share:.1%} of them, and then counts as zero."
        ).format(**card)
        tenths = f"Uplift, by tenth of the predictions:\n{format_table(card['uplift_by_decile'])}"
    return "\n\n".join([scores, tenths, format_table(importance[:15]), *card["warnings"]])


@command(LINKS, model=Scoring, unlike_run=["out"], first="model out users")
def score(call: Call, links: str) -> Output:
    """Predict each link's probability with a trained model."""
    target = target_of(call)
    keywords = call.on(links)
    from nodecover.api.learning import score_and_count

    _, unseen, negative = score_and_count(links, keeps_rows=False, **keywords)
    shares = ", ".join(f"{name} {share:.1%}" for name, share in unseen.items() if share)
    text = f"Wrote {target}.\nValues that the model has never seen: {shares or 'none'}."
    if negative is not None:
        text += f"\nLinks whose predicted uplift is negative, and is written as 0: {negative:,}."
    return shown_options(call) | {"unseen": unseen, "negative_increments": negative}, text
