"""The commands that work on finished nights: export, report, trends, batch and the others."""

import json
import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from processors.errors import InputError
from processors.text import printable
from streamer.cli.options import (
    AnalysisOptions,
    AsJson,
    Coding,
    Force,
    RecordingOptions,
    Reference,
    Stages,
    StagesFrom,
    print_json,
    print_paths,
    with_options,
)

log = logging.getLogger(__name__)

_LONGEST_LIMIT_S = 30 * 86400  # Windows cannot wait much longer


@with_options
def export(
    night: Annotated[
        Path, Argument(metavar="NIGHT", help="A night folder, or a recording to stage first.")
    ],
    options: AnalysisOptions,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where to write.  [default: NIGHT/export, or ./FILE-export]"),
    ] = None,
    hypnogram: Reference = None,
    coding: Coding = None,
    stages: Stages = None,
    revised: Annotated[bool, Option("--revised", hidden=True, help="The default.")] = False,
    bdf: Annotated[bool, Option("--bdf", help="24-bit BDF+ in place of EDF+.")] = False,
    bids: Annotated[
        Path | None, Option(metavar="DIR", help="Add the night to this BIDS data set instead.")
    ] = None,
    subject: Annotated[
        str | None, Option(metavar="ID", help="The subject's code, for the EDF header and BIDS.")
    ] = None,
    session: Annotated[
        str | None, Option(metavar="ID", help="The BIDS session.  [default: the next number]")
    ] = None,
    force: Force = False,
) -> None:
    """Write a night or a recording as EDF+, scorings and CSV tables, or as BIDS."""
    from streamer.night.folder import is_night
    from streamer.study.export.bids import bids_label, export_bids
    from streamer.study.export.folder import export_night
    from streamer.study.replaying import staged_night
    from streamer.study.scored import ScoredRecording

    if bids and (out or subject is None):
        raise InputError("--bids DIR takes the place of --out, and needs --subject ID.")
    if session is not None and not bids:
        raise InputError("--session names a session of a BIDS data set. Add --bids DIR.")
    code = "X" if subject is None else subject
    if bids:
        code, session = bids_label(code, "sub"), session and bids_label(session, "ses")
    elif not re.fullmatch(r"[!-~]{1,60}", code):
        raise InputError("--subject takes a code of up to 60 ASCII characters, without spaces.")
    out = out or (night / "export" if is_night(night) else Path(f"{night.absolute().stem}-export"))
    scored = ScoredRecording(night, hypnogram)
    with staged_night(scored, coding, options.config, options.flags()) as opened:
        if bids:
            print_paths(*export_bids(opened, bids, code, session, stages, bdf=bdf, force=force))
        else:
            print_paths(*export_night(opened, out, stages, subject=code, bdf=bdf, force=force))


@with_options
def report(
    night: Annotated[
        Path, Argument(metavar="NIGHT", help="A night folder, or a recording to stage first.")
    ],
    options: AnalysisOptions,
    out: Annotated[
        Path | None,
        Option(
            metavar="F", help="The HTML file.  [default: NIGHT/report.html, or ./FILE-report.html]"
        ),
    ] = None,
    hypnogram: Reference = None,
    coding: Coding = None,
    stages: Stages = None,
    dots: Annotated[bool, Option("--dots", help="Draw hypnograms as dots, not steps.")] = False,
    force: Force = False,
    as_json: Annotated[
        bool, Option("--json", help="Print JSON. Only --out writes a page.")
    ] = False,
) -> None:
    """Write the report of a night or a recording as one HTML file."""
    from streamer.night.folder import is_night
    from streamer.study.output import is_own_page, refuse_to_replace, write_file
    from streamer.study.replaying import staged_night
    from streamer.study.report.summary import summarise
    from streamer.study.scored import ScoredRecording

    stored = is_night(night)
    name = "report.html" if stored else f"{night.absolute().stem}-report.html"
    page = out or (night if stored else Path())
    page = page / name if page.is_dir() else page
    wants_page = out or not as_json
    if wants_page and not (force or is_own_page(page)):
        refuse_to_replace([page])
    with staged_night(
        ScoredRecording(night, hypnogram), coding, options.config, options.flags()
    ) as opened:
        summary = summarise(opened, stages)
        if wants_page:
            from streamer.study.report.page import night_page

            write_file(page, night_page(opened, summary, dots=dots))
    print(json.dumps(asdict(summary), indent=2) if as_json else printable(str(page), 4000))


def trends(
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="A folder of night folders, or a batch's output.")
    ],
    out: Annotated[
        Path | None, Option(metavar="F", help="The HTML file.  [default: FOLDER/trends.html]")
    ] = None,
    force: Force = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON. Only --out writes pages.")] = False,
) -> None:
    """Show each sleeper's nights over time, as one HTML file that leads to their reports."""
    from streamer.study.output import is_own_page, refuse_to_replace, write_file
    from streamer.study.trends.nights import trends_of

    page = out or folder
    page = page / "trends.html" if page.is_dir() else page
    wants_page = bool(out) or not as_json
    if wants_page and folder.is_dir() and not (force or is_own_page(page)):
        refuse_to_replace([page])
    found = trends_of(folder, reports=wants_page)
    if wants_page:
        from streamer.study.trends.page import trends_page

        write_file(page, trends_page(found, folder, page))
    print(json.dumps(found) if as_json else printable(str(page), 4000))


@with_options
def evaluate(
    file: Annotated[
        Path, Argument(metavar="FILE", help="A recording, a night folder, or a folder of them.")
    ],
    options: AnalysisOptions,
    hypnogram: Annotated[
        Path | None,
        Option(metavar="F", help="The scoring, or a folder of them.  [default: beside FILE]"),
    ] = None,
    coding: Coding = None,
    as_json: AsJson = False,
) -> None:
    """Stage recordings as if live, and compare with their scorings."""
    from streamer.study import evaluate as study
    from streamer.study.against_scoring import Replayer
    from streamer.study.agreement_tables import print_evaluation

    found = study.evaluate(file, hypnogram, Replayer(options.config, options.flags(), coding))
    if as_json:
        print_json(found)
    else:
        print_evaluation(found)


@with_options
def train(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Recordings, nights, or folders of them.")
    ],
    options: RecordingOptions,
    out: Annotated[Path | None, Option(metavar="F", help="Save the best stager here.")] = None,
    microstates: Annotated[
        Path | None,
        Option(metavar="F", help="Save a microstate model here. Without --out, fit only that."),
    ] = None,
    hypnogram: Annotated[
        list[Path] | None,
        Option(metavar="F", help="One scoring for each FILE, or their folder.  [default: beside]"),
    ] = None,
    coding: Coding = None,
    subjects: Annotated[
        Path | None, Option(metavar="F", help="A table with the columns recording and subject.")
    ] = None,
    features: Annotated[
        str, Option(metavar="SET", help="eeg, ecg, both, bands, wavelets or bands+ecg.")
    ] = "eeg",
    past: Annotated[bool, Option(help="Give the model the features' running means too.")] = True,
    classes: Annotated[int, Option(metavar="N", min=3, max=6, help="How many stages.")] = 5,
    classifier: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="adapted, lda, qda, knn, bayes, svm, trees. Repeatable.  [default: all]",
        ),
    ] = None,
    reduction: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="none, pca, wpca. Repeatable.  [default: all]"),
    ] = None,
    components: Annotated[
        int | None, Option(metavar="N", min=1, help="Kept by PCA.  [default: 95% of variance]")
    ] = None,
    folds: Annotated[int, Option(metavar="N", min=2, help="At most one for each subject.")] = 10,
    max_epochs: Annotated[
        int | None, Option(metavar="N", min=50, help="Fit on a random sample of this size.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**31 - 1, help="For the sample.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Compare staging models on your scored recordings, and save the best."""
    from processors.staging.own.classifiers import ADAPTED, KINDS
    from processors.staging.own.features import FEATURE_SETS
    from processors.staging.own.fitting import Recipe
    from processors.staging.own.model import REDUCTIONS
    from streamer.study.against_scoring import Replayer
    from streamer.study.agreement_tables import print_training
    from streamer.study.scored import find_scored, subjects_of, with_scorings
    from streamer.study.train.command import check_destination, train_microstates, train_stager
    from streamer.study.train.training_set import collect_training_set

    groups = FEATURE_SETS[_chosen("--features", [features], FEATURE_SETS)[0]]
    kinds = _chosen("--classifier", classifier, KINDS)
    ways = _chosen("--reduction", reduction, REDUCTIONS)
    if groups == ("ecg",) and classifier and ADAPTED in kinds:
        raise InputError(
            "The default stager reads the EEG. Drop --classifier adapted, or --features ecg."
        )
    # First, since with one subject the first is saved.
    recipes = [Recipe(ADAPTED)] if ADAPTED in kinds and groups != ("ecg",) else []
    afresh = [kind for kind in kinds if kind != ADAPTED]
    recipes += [Recipe(kind, way, components, max_epochs, seed) for kind in afresh for way in ways]
    recordings = find_scored(files, hypnogram or [], options.load().channels.rate_hz)
    if out and microstates and out.resolve() == microstates.resolve():
        raise InputError("--out and --microstates name the same file. Give each its own.")
    for path in filter(None, (out, microstates)):
        check_destination(path)
    replayer = Replayer(options.config, options.flags(), coding)
    summary: dict[str, object] = {}
    if out or not microstates:
        scored = with_scorings(recordings, files)
        sleepers = subjects_of([each.recording for each in scored], subjects)
        epochs, default_stages = collect_training_set(
            scored, sleepers, replayer, groups=groups, past=past, class_count=classes
        )
        training = train_stager(epochs, default_stages, recipes, folds=folds, out=out)
        summary = asdict(training)
        if not as_json:
            print_training(training)
    if microstates:
        description = train_microstates(recordings, replayer, microstates)
        summary["microstates"] = str(microstates)
        if not as_json:
            print(f"Saved the microstates. {description}\nTo use them, put this in the config:")
            print(f"[microstates]\nmodel = {json.dumps(str(microstates.absolute()))}")
    if as_json:
        print_json(summary)


def _chosen(option: str, asked: Sequence[str] | None, known: Collection[str]) -> list[str]:
    names = list(dict.fromkeys(asked or known))
    for name in names:
        if name not in known:
            raise InputError(f"{option} {name} is unknown. Choose from: {', '.join(known)}.")
    return names


@with_options
def batch(
    archive: Annotated[
        Path, Argument(metavar="DIR", help="Recordings or night folders, in any subfolders.")
    ],
    options: AnalysisOptions,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the nights and the table.  [default: ./DIR-nights]"),
    ] = None,
    jobs: Annotated[
        int | None, Option(min=1, metavar="N", help="Recordings at once.  [default: the cores]")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    hypnogram: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder of scorings.  [default: beside each recording]"),
    ] = None,
    coding: Coding = None,
    stages: Stages = None,
    no_signals: Annotated[
        bool, Option("--no-signals", help="Keep no copy of the signal in the nights.")
    ] = False,
    time_limit: Annotated[
        float, Option(metavar="S", help="Give up on a recording after so many seconds.")
    ] = 3600,
) -> None:
    """Replay many recordings into night folders and one table."""
    from streamer.study.batch.run import TABLE, BatchSettings, run_batch
    from streamer.study.batch.workers import (
        WorkersLostError,
        dask_cluster,
        local_cores,
    )

    if scheduler and jobs:
        raise InputError("With --scheduler, the workers' threads set the pace. Drop --jobs.")
    if not time_limit > 0:
        raise InputError(f"--time-limit {time_limit:g} leaves no time. Give seconds above 0.")
    out = out or Path(f"{archive.resolve().name}-nights")
    # A cluster's workers have another working folder.
    if options.model and Path(options.model).exists():
        options = replace(options, model=str(Path(options.model).absolute()))
    config_file = [path.absolute() for path in options.config or ()]
    flags = options.flags() | ({"record_signals": False} if no_signals else {})
    settings = BatchSettings(
        config_file, flags, hypnogram, coding, min(time_limit, _LONGEST_LIMIT_S)
    )
    workers = dask_cluster(scheduler) if scheduler else local_cores(jobs)
    try:
        entries = run_batch(archive, out, settings, workers, stages)
    except WorkersLostError as error:
        log.error("%s Start it again: the same command carries on from here.", error)
        raise Exit(1) from None
    failed = sum(entry.receipt is None for entry in entries)
    if failed == len(entries):
        raise InputError("No recording could be replayed. The reasons are above.")
    log.info("Done: %d. Failed: %d.", len(entries) - failed, failed)
    print_paths(out / TABLE)
    if failed:
        raise Exit(1)


def compare(
    table: Annotated[
        Path,
        Argument(metavar="TABLE", help="A CSV file with night, subject, group and any covariates."),
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where to write.  [default: TABLE-comparison, beside it]"),
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A group, controls first. Repeatable.  [default: all]"),
    ] = None,
    paired: Annotated[
        bool, Option("--paired", help="The same subjects in each group; a crossover with `period`.")
    ] = False,
    covariate: Annotated[
        list[str] | None,
        Option(
            metavar="COLUMN",
            help="A column to correlate with. Repeatable; or none.  [default: your numeric ones]",
        ),
    ] = None,
    stages: Annotated[
        StagesFrom | None,
        Option(help="The hypnogram to go by.  [default: the batch's, or revised and corrected]"),
    ] = None,
    permutations: Annotated[
        int, Option(min=100, max=1_000_000, metavar="N", help="Draws for each test.")
    ] = 10_000,
    seed: Annotated[int, Option(min=0, max=2**32 - 1, metavar="N", help="For the draws.")] = 0,
    force: Force = False,
) -> None:
    """Compare groups of sleepers, or the same sleepers under several conditions."""
    from streamer.study.compare.comparison import compare_groups, write_subjects, write_tests
    from streamer.study.compare.design import read_design
    from streamer.study.compare.page import comparison_page
    from streamer.study.output import is_own_page, refuse_to_replace, write_file

    design = read_design(table, group or (), covariate or (), paired)
    out = out or table.with_name(f"{table.stem}-comparison")
    page, tests, subjects = paths = [out / n for n in ("report.html", "tests.csv", "subjects.csv")]
    if table.resolve() in [path.resolve() for path in paths]:
        raise InputError(f"The results would replace {table}. Choose another --out.")
    if not (force or is_own_page(page)):
        refuse_to_replace(paths)
    comparison = compare_groups(design, stages, permutations, seed)
    for caution in comparison.cautions():
        log.warning("%s", caution)
    write_file(page, comparison_page(comparison))
    write_tests(tests, comparison)
    write_subjects(subjects, comparison)
    for line in comparison.overview():
        log.info("%s", line)
    print_paths(*paths)
