"""The command that hands a night to other programs."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from processors.text import printable

NightPath = Annotated[Path, Argument(metavar="NIGHT", help="A night folder.")]
Force = Annotated[bool, Option("--force", help="Replace files of the same names.")]
Revised = Annotated[
    bool, Option("--revised", help="Go by the revised hypnogram, not by the live stages.")
]


def export(
    night: NightPath,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write.  [default: NIGHT/export]")
    ] = None,
    revised: Revised = False,
    bdf: Annotated[bool, Option("--bdf", help="24-bit BDF+ in place of EDF+.")] = False,
    force: Force = False,
) -> None:
    """Write a night as EDF+ and CSV tables."""
    from streamer.study.export.folder import export_night

    for path in export_night(night, out or night / "export", revised=revised, bdf=bdf, force=force):
        print(printable(str(path), 4000))
