"""The `pm-cgpr` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pm_cgpr as cg
from pm_cgpr.options import ENVELOPES, KERNELS, METHODS, NOISES


def _add_file_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", type=Path, metavar="FILE", help="text, .xlsx, .npy, .mat, WAV, EDF, BDF or FIF")
    add("--column", metavar="NAME", help="the data, by name or by number from 1")
    add("--time", metavar="NAME", help="the column of times (default: found)")
    add("--fs", type=float, metavar="HZ", help="the sampling rate, if the file does not give it")
    add = command.add_argument_group("where a file leaves doubt").add_argument
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year")
    add("--encoding", metavar="NAME", help="such as cp1251 (default: detected)")
    add("--empty-rows", choices=("gap", "skip"), help="their meaning in a table without times")
    add("--sheet", metavar="NAME", help="of a workbook (default: the first with data)")
    add("--keep-times", action="store_true", help="do not put timestamps on an even grid")


def _hints(args: argparse.Namespace) -> dict[str, Any]:
    names = ("decimal", "dates", "encoding", "empty_rows", "sheet", "keep_times")
    return {name: vars(args)[name] for name in names}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pm-cgpr", description=cg.__doc__)
    parser.add_argument("--version", action="version", version=f"%(prog)s {cg.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    writes = "Writes bands.png, bands.csv and summary.csv, with 90% intervals."
    demo = commands.add_parser("demo", help="fit the solar cycle", description=writes)
    fit = commands.add_parser("fit", help="fit one series from a file", description=writes)
    inspect = commands.add_parser("inspect", help="show how a file is read")

    for command in (fit, inspect):
        _add_file_arguments(command)
    fit.add_argument(
        "--time-unit",
        metavar="UNIT",
        help="what frequencies are per: s, min, hour, day, year... (default: from the file)",
    )
    fit.add_argument(
        "--band",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="bounds on the centre frequency, in cycles per unit of time (default: found)",
    )
    for name, choices in (("kernel", KERNELS), ("envelope", ENVELOPES), ("noise", NOISES)):
        fit.add_argument(
            f"--{name}", choices=choices, default=choices[0], help="(default: %(default)s)"
        )
    for command, seed in ((demo, 1), (fit, None)):
        add = command.add_argument
        add("--method", choices=METHODS, default="nuts", help="laplace is quicker and rougher")
        add("--seed", type=int, default=seed, metavar="N", help="makes the result repeatable")
        add("--out", type=Path, default=Path(), metavar="DIR", help="(default: this folder)")
        add("--overwrite", action="store_true", help="replace earlier results")
    return parser


def _inspect(args: argparse.Namespace) -> None:
    from pm_cgpr.io.inspection import inspect, printable
    from pm_cgpr.io.table import Hints

    for line in inspect(args.file, args.column, args.time, args.fs, Hints(**_hints(args))):
        print(printable(line))


def _fit(args: argparse.Namespace) -> None:
    from pm_cgpr.io.inputs import unpack
    from pm_cgpr.io.inspection import printable
    from pm_cgpr.io.reading import SUNSPOTS, read
    from pm_cgpr.io.results import FILES, prepare_folder, write_results

    if args.seed is not None and args.seed < 0:
        raise ValueError("--seed must not be negative.")
    options: dict[str, Any]
    if args.command == "demo":
        print("Yearly sunspot numbers, 1700-2008 (NOAA National Geophysical Data Center)")
        options = {"band": (1 / 16, 1 / 8)}
        data = unpack(read(SUNSPOTS), unit="sunspots")
    else:
        options = {name: vars(args)[name] for name in ("band", "kernel", "envelope", "noise")}
        series = read(args.file, args.column, args.time, args.fs, **_hints(args))
        data = unpack(series, time_unit=args.time_unit, band=args.band)
        for line in (f"Column {series.name!r} of {args.file}", *data.notes):
            print(printable(line))
    options |= {"fs": data.fs, "t": data.t, "unit": data.unit, "time_unit": data.time_unit}
    prepare_folder(args.out, args.overwrite)

    import matplotlib

    matplotlib.use("agg")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.FitWarning)  # the report below has them
        fit = cg.fit(data.values, method=args.method, random_seed=args.seed, **options)
    summary = fit.summary()
    bands = fit.bands()
    bands = bands.assign_coords(time=data.clock.to_user(bands["time"].values))
    write_results(args.out, bands, summary, fit.plot())

    from pm_cgpr.workflow.report import interval

    period, lower, upper = interval(*summary.loc["period", ["median", "lower", "upper"]])
    unit = {"year": "years", "": "time units"}.get(name := summary.loc["period", "unit"], name)
    print(f"\n{fit}\n\nPeriod: {period} {unit} (90% interval {lower} to {upper})")
    print("Wrote", ", ".join(str(args.out / name) for name in FILES))


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 2 for a mistake in the input and 130 if interrupted."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # not every console has × or µ
    try:
        (_inspect if args.command == "inspect" else _fit)(args)
    except (ValueError, OSError) as error:
        print("pm-cgpr: error:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
