"""The results of `evaluate` and `train` for the terminal."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.table import Table

from processors.staging.agreement import Agreement
from processors.text import printable
from streamer.night.labels import LabelCounts
from streamer.study.against_scoring import RuleScore
from streamer.study.evaluate import MEASURES, Evaluation, StagerScore, finest

if TYPE_CHECKING:
    from streamer.study.train.command import Training

_TOO_CLOSE = 0.02


def _print(what: str | Table = "", **options: Any) -> None:
    Console(markup=False, emoji=False, highlight=False).print(what, **options)


def print_evaluation(evaluation: Evaluation) -> None:
    """Print the agreement, sleep times, rules and confusion matrices of `evaluate`."""
    best = finest(evaluation.live)
    _print(
        f"{best.epochs:,} scored epochs in {len(evaluation.recordings)} recording(s); "
        f"{best.unscored:,} unscored epochs are left out."
    )
    if len(evaluation.recordings) == 1:
        source = printable(evaluation.recordings[0].hypnogram, 500)
        _print(f"The scoring is from {source}.", soft_wrap=True)
    _print_labels(evaluation.labels)
    if best.unknown:
        _print(f"{best.unknown:,} were staged `unknown`, and count as wrong.")
    if best.too_coarse:
        _print(f"{best.too_coarse:,} were staged NREM, which is right only in 3 classes.")
    if best.unknown or best.too_coarse:
        _print(f"Without them, the live kappa is {_number(best.kappa_answered)}.")
    if evaluation.skipped:
        _print(f"{len(evaluation.skipped)} recording(s) could not be scored.")
    rows = [
        [name, str(len(found.classes)), *_headline(found)]
        for name, scores in (("live", evaluation.live), ("revised", evaluation.revised))
        for found in filter(None, scores.values())
    ]
    _print_table(["hypnogram", "classes", "accuracy", "kappa"], rows)
    _print_sleep(evaluation)
    _print_rules(evaluation.rules)
    for found in filter(None, evaluation.live.values()):
        _print_confusion(f"Live, {len(found.classes)} classes", found)
    if len(evaluation.recordings) > 1:
        rows = [
            [
                printable(Path(each.recording).name),
                str(len(finest(each.live).classes)),
                f"{finest(each.live).epochs:,}",
                *_headline(finest(each.live)),
                _number(finest(each.revised).kappa),
            ]
            for each in evaluation.recordings
        ]
        header = ["recording", "classes", "epochs", "accuracy", "kappa", "revised kappa"]
        _print_table(header, rows)
    if evaluation.stagers:
        _print_stagers(evaluation.stagers)


def _print_stagers(scores: Sequence[StagerScore]) -> None:
    _print_table(["stager", "live kappa"], [[each.stager, _number(each.kappa)] for each in scores])
    best, second = scores[:2]
    pairs = zip(best.kappas, second.kappas, strict=True)
    wins = sum((own or 0) > (other or 0) for own, other in pairs)
    is_close = (best.kappa or 0) - (second.kappa or 0) < _TOO_CLOSE
    _print(
        f"The best is {best.stager}{', by too little to rely on' * is_close}. "
        f"It beats {second.stager} in {wins} of {len(best.kappas)} recording(s). "
        "with_default = true under [staging] multiplies the two."
    )


def print_training(training: "Training") -> None:
    """Print each model's score from `train`, and whether to use the best."""
    counts = ", ".join(f"{name} {count:,}" for name, count in training.epochs.items())
    _print(f"{len(training.subjects)} subject(s); epochs with features: {counts}.")
    _print_labels(training.labels)
    rows = [
        [
            trial.recipe.classifier,
            trial.recipe.reduction,
            *_headline(trial.held_out),
            trial.problem or ("best" if trial.recipe == training.chosen else ""),
        ]
        for trial in training.trials
    ]
    rows.append(["default stager", "", *_headline(training.default_stager), "same epochs"])
    if training.trials:
        _print(f"Scored on subjects left out, in {training.folds} folds:")
    _print_table(["classifier", "reduction", "accuracy", "kappa", "note"], rows)
    name = f"{training.chosen.classifier}, {training.chosen.reduction}"
    for trial in training.trials:
        if trial.recipe == training.chosen and trial.held_out:
            _print_confusion(name, trial.held_out)
    if len(training.trials) > 1:
        _print("\nThe best of several scores is a little optimistic.")
    path = printable(training.model or "", 500)
    _print(
        f"Saved {name} as {path}." if path else "Nothing was saved: --out F saves the model.",
        soft_wrap=True,
    )
    if not training.trials:
        advice = "It is not scored. Keep the default until `evaluate` shows it to be better."
    elif not training.recommended:
        advice = "No model has beaten the default stager on these nights. Keep the default."
    else:
        advice = "It beats the default stager." + f" Run it with: --model {path}" * bool(path)
    _print(advice, soft_wrap=True)


def _print_labels(labels: LabelCounts) -> None:
    if not labels.confirmed:
        return
    _print(
        f"{labels.confirmed:,} epochs were confirmed in review, {labels.from_scoring:,} come from "
        f"a scoring, and {labels.untouched:,} are untouched and not used."
    )
    if labels.untouched:
        _print("Epochs that were picked for review are no fair sample of a night.")


def _print_sleep(evaluation: Evaluation) -> None:
    measured = [each.sleep for each in evaluation.recordings if each.sleep]
    if len(measured) == 1:
        rows = [
            [MEASURES[name], _minutes(both.scorer), _minutes(both.revised)]
            for name, both in measured[0].items()
        ]
        _print_table(["minutes", "scorer", "revised"], rows)
    elif measured:
        rows = [
            [
                MEASURES[name],
                f"{found.nights} of {len(measured)}",
                _minutes(found.reference_mean),
                _minutes(found.estimate_mean),
                _minutes(found.bias, "+"),
                "–" if found.lower is None else f"{found.lower:+.1f} to {found.upper:+.1f}",
            ]
            for name, found in evaluation.sleep.items()
        ]
        header = ["minutes", "nights", "scorer", "revised", "bias", "limits of agreement"]
        _print_table(header, rows)
        _print(
            "The bias is revised minus scorer, and the limits lie 1.96 standard deviations from "
            "it. A night counts where both have a value."
        )
    if partial := len(evaluation.recordings) - len(measured):
        _print(f"\n{partial} recording(s) are too sparsely scored for sleep times.")


def _minutes(value: float | None, sign: str = "") -> str:
    return "–" if value is None else f"{value:{sign}.1f}"


def _print_rules(rules: Sequence[RuleScore]) -> None:
    rows = [
        [
            printable(rule.name),
            str(rule.alerts),
            str(rule.right),
            f"{rule.false_per_night:.1f}",
            f"{rule.periods_caught} of {rule.periods}" if rule.periods else "none scored",
            "–" if rule.median_delay_s is None else f"{rule.median_delay_s:.0f} s",
        ]
        for rule in rules
        if not rule.not_judged
    ]
    if rows:
        header = ["rule", "alerts", "right", "false a night", "periods caught", "delay"]
        _print_table(header, rows)
        _print(
            "An alert is right if the scorer agrees within one epoch. A period lasts five minutes "
            "or more, and is caught if the rule holds within its first five."
        )
    for rule in rules:
        name = f"The rule '{printable(rule.name)}'"
        if rule.not_judged:
            _print(f"\n{name} cannot be judged: {rule.not_judged}. Alerts: {rule.alerts}.")
        elif rule.unscored_alerts:
            _print(f"{name} also raised {rule.unscored_alerts} where nothing is scored.")


def _print_confusion(title: str, found: Agreement) -> None:
    _print(f"\n{title}: scored stages in rows, estimates in columns", end="")
    rows = [
        [name, *(f"{count:,}" for count in row.values()), _number(found.f1[name])]
        for name, row in found.confusion.items()
    ]
    _print_table(["", *found.confusion["W"], "F1"], rows)


def _print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, pad_edge=False)
    for index, name in enumerate(header):
        is_text = index == 0 or name in ("reduction", "note")
        table.add_column(name, justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    _print()
    _print(table)


def _headline(found: Agreement | None) -> list[str]:
    if found is None or found.accuracy is None:
        return ["–", "–"]
    return [f"{found.accuracy:.1%}", _number(found.kappa)]


def _number(value: float | None) -> str:
    return "–" if value is None else f"{value:.3f}"
