"""The command that scores the stager against people's scorings."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamer.cli.options import AnalysisOptions, AsJson, Coding, with_options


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
    from streamer.study.agreement_tables import print_evaluation
    from streamer.study.scored import Replayer

    found = study.evaluate(file, hypnogram, Replayer(options.config, options.flags(), coding))
    if as_json:
        print(json.dumps(asdict(found), indent=2))
    else:
        print_evaluation(found)
