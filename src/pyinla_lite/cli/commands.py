"""Reading the command line, and turning errors and warnings into plain messages."""

import argparse
import ast
import io
import json
import os
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pyinla_lite import __version__
from pyinla_lite.cli.demo import demo
from pyinla_lite.cli.fit import CONTROLS, fit
from pyinla_lite.errors import InlaError, InlaWarning

_EXAMPLE = """example:
  pyinla-lite fit cases.xlsx --family poisson --E expected --graph counties.shp --id FIPS \\
      --formula "cases ~ income + f(FIPS, model='bym2', graph=g)" --out results
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The status is 0, 1 after an error, 2 for bad usage, or 3 if a fit did not converge."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # an ASCII terminal must not stop a fit
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", InlaWarning)
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            status = demo(options.out) if options.command == "demo" else fit(options)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InlaError, OSError, MemoryError) as error:
        print(f"error: {_in_flags(str(error)) or 'There is not enough memory.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130


def _show_warning(message: Warning | str, *where: Any) -> None:
    print(f"warning: {_in_flags(str(message))}", file=sys.stderr)


def _in_flags(message: str) -> str:
    """Advice that names a Python argument, with the command's option in its place."""
    message = re.sub(r"\bthe option (sheet|text|header)\b", r"--\1", message)
    return re.sub(
        r"\b(na_action|decimal|header|skip)=(?=['\d])",
        lambda name: f"--{name[1].replace('_', '-')} ",
        message,
    )


def _settings(text: str) -> Any:
    """A dict, as JSON or as Python writes it, so that a message's advice can be pasted."""
    for read in (json.loads, ast.literal_eval):
        with suppress(ValueError, SyntaxError, TypeError, RecursionError):
            return read(text)
    raise argparse.ArgumentTypeError(f"""{text!r} is not a dict such as '{{"link": "probit"}}'""")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pyinla-lite", description="Fit Bayesian models in R-INLA's formulas."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    show = commands.add_parser("demo", help="map sudden infant deaths in North Carolina with four models")
    show.add_argument("--out", default="pyinla-lite-demo", metavar="DIR", help="default: %(default)s")

    run = commands.add_parser(
        "fit",
        help="fit a model to a table, and write its results and a report",
        epilog=_EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    run.add_argument("data", metavar="DATA", help="a CSV, TSV, Excel, Parquet or map file")
    add = run.add_argument_group("model").add_argument
    add("--formula", required=True, help="an R-INLA formula, in which g is the graph")
    add("--family", required=True, metavar="NAME", help="such as poisson, binomial, gaussian or coxph")
    add("--E", metavar="COL", help="expected counts or exposures")
    add("--Ntrials", metavar="COL", help="numbers of trials")
    add("--weights", metavar="COL", help="weights of the rows' log-likelihoods")
    add("--na-action", choices=("fail", "omit"), default="fail", help="for rows with a missing covariate")
    for name in CONTROLS:
        add(f"--{name.replace('_', '-')}", type=_settings, metavar="DICT", help=f"inla()'s {name}")
    add("--threads", type=int, metavar="N", help="default: all cores")
    add = run.add_argument_group("map").add_argument
    add("--graph", metavar="FILE", help="a graph file, or polygons")
    add("--id", metavar="COL", help="the polygons' column of area labels")
    add(
        "--contiguity",
        choices=("queen", "rook"),
        help="whether a corner makes neighbours (queen, the default)",
    )
    add = run.add_argument_group("results").add_argument
    add("--out", metavar="DIR", help="write tables, a GeoPackage, the saved fit and the report here")
    add("--force", action="store_true", help="replace earlier results in DIR")
    add = run.add_argument_group("reading DATA, where the file leaves doubt").add_argument
    add("--sheet", metavar="NAME", help="a workbook's sheet, or a map's layer")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--separator", metavar="CHAR", help="such as ';' or tab")
    add("--decimal", metavar="CHAR", help="'.' or ','")
    add("--header", type=int, metavar="LINE", help="the line with the column names")
    add("--skip", type=int, action="append", metavar="LINE", help="a line to leave out; may be repeated")
    add("--text", action="append", metavar="COL", help="a column to keep as text; may be repeated")
    return parser
