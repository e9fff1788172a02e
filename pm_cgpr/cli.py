"""The `pm-cgpr` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pm_cgpr as cg
from pm_cgpr.options import ENVELOPES, KERNELS, METHODS, NOISES


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pm-cgpr", description=cg.__doc__)
    parser.add_argument("--version", action="version", version=f"%(prog)s {cg.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    writes = "Writes bands.png, bands.csv and summary.csv, with 90% intervals."
    demo = commands.add_parser("demo", help="fit the solar cycle", description=writes)
    fit = commands.add_parser("fit", help="fit one series from a file", description=writes)

    fit.add_argument("file", type=Path, metavar="FILE", help="a CSV table or a .npy array")
    fit.add_argument("--column", metavar="NAME", help="the data, by name or by number from 1")
    clock = fit.add_mutually_exclusive_group()
    clock.add_argument(
        "--time", metavar="NAME", help="the column of times (default: the first of two)"
    )
    clock.add_argument("--fs", type=float, metavar="HZ", help="the sampling rate")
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


def _run(args: argparse.Namespace) -> None:
    from pm_cgpr.io.results import FILES, prepare_folder, write_results
    from pm_cgpr.io.tables import SUNSPOTS, read_series

    if args.seed is not None and args.seed < 0:
        raise ValueError("--seed must not be negative.")
    options: dict[str, Any]
    if args.command == "demo":
        print("Yearly sunspot numbers, 1700-2008 (NOAA National Geophysical Data Center)")
        series = read_series(SUNSPOTS, "sunspots", "year", has_rate=False)
        options = {"band": (1 / 16, 1 / 8), "unit": "sunspots", "time_unit": "year"}
    else:
        series = read_series(args.file, args.column, args.time, has_rate=args.fs is not None)
        clock = "" if series.times is None else f", with times from column {series.time_name!r}"
        print(f"Column {series.name!r} of {args.file}{clock}")
        options = {name: vars(args)[name] for name in ("fs", "band", "kernel", "envelope", "noise")}
    prepare_folder(args.out, args.overwrite)

    import matplotlib

    matplotlib.use("agg")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.FitWarning)  # the report below has them
        fit = cg.fit(
            series.values, t=series.times, method=args.method, random_seed=args.seed, **options
        )
    summary = fit.summary()
    write_results(args.out, fit.bands(), summary, fit.plot())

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
        _run(args)
    except (ValueError, OSError) as error:
        print(f"pm-cgpr: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0
