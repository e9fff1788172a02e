"""The `pm-cgpr` command."""

import argparse
import math
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import pm_cgpr as cg
from pm_cgpr.errors import ARVIZ_NOTICE
from pm_cgpr.io.flags import add_file_arguments, hints_from
from pm_cgpr.options import ENVELOPES, KERNELS, LIKELIHOODS, METHODS, MODULATIONS, NOISES

_MODEL = {"kernel": KERNELS, "envelope": ENVELOPES, "noise": NOISES, "likelihood": LIKELIHOODS}
_EXIT_CODES = (
    "Exit codes: 0 for success, even with warnings; 1 if some of several columns failed; 2 for a "
    "mistake in the input; 130 if interrupted."
)


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"must be a positive number, not {text!r}")


def _folder(text: str) -> Path:
    return Path(text).expanduser()  # a shell leaves the ~ in --out=~/results


def _shown(args: argparse.Namespace) -> dict[str, Any]:
    """The keywords of `bands` and `plot`."""
    return {"average": args.average} if vars(args).get("average") else {}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pm-cgpr", description=cg.__doc__, epilog=_EXIT_CODES)
    parser.add_argument("--version", action="version", version=f"%(prog)s {cg.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    writes = (
        "Writes bands.png, bands.csv, cycles.csv and summary.csv, with 90% intervals, and fit.nc."
    )
    demo = commands.add_parser("demo", help="fit the solar cycle", description=writes)
    fit = commands.add_parser("fit", help="fit columns of a file", description=writes)
    rhythms = commands.add_parser(
        "rhythms",
        help="find which rhythms columns of a file hold",
        description="--out gets rhythms.csv and, of one column, rhythms.png and rhythms.nc.",
    )
    inspect = commands.add_parser("inspect", help="show how a file is read")

    column = "the data, by name or by number from 1"
    inspect.add_argument("--column", metavar="NAME", help=column)
    add_file_arguments(inspect)
    for command, band in ((fit, "bounds on the frequency"), (rhythms, "the range to search")):
        which = command.add_mutually_exclusive_group().add_argument
        which("--column", metavar="NAME", action="append", help=f"{column}; repeat it for several")
        which("--all-columns", action="store_true", help="take every column of data")
        add_file_arguments(command)
        command.add_argument(
            "--time-unit",
            metavar="UNIT",
            help="what frequencies are per: s, min, hour, day, year... (default: from the file)",
        )
        command.add_argument(
            "--band",
            type=float,
            nargs=2,
            metavar=("LOW", "HIGH"),
            help=f"{band}, in cycles per unit of time (default: found)",
        )
    for name, choices in _MODEL.items():
        fit.add_argument(
            f"--{name}", choices=choices, default=choices[0], help="(default: %(default)s)"
        )
    fit.add_argument(
        "--modulation",
        choices=(*MODULATIONS, "none"),
        default="auto",
        help="what follows a smooth path, for sweeps and bursts (default: as the data need)",
    )
    fit.add_argument("--no-decimate", action="store_true", help="keep a very high sampling rate")
    fit.add_argument(
        "--average",
        type=_positive,
        metavar="SPAN",
        help="show amplitude and frequency as running means over this span, in the unit of time",
    )
    fit.add_argument("--sampler", choices=("nutpie", "pymc"), help="what runs NUTS")
    many = "Each gets a folder within --out, and a second run fits only those that are missing."
    where = fit.add_argument_group("several columns", many).add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="(default: one for each core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to run on")
    for command, seed in ((demo, 1), (fit, None), (rhythms, None)):
        add = command.add_argument
        if command is rhythms:
            add("--out", type=_folder, metavar="DIR", help="(default: only print)")
        else:
            add("--method", choices=METHODS, default="nuts", help="laplace is quicker and rougher")
            add("--out", type=_folder, default=Path(), metavar="DIR", help="(default: this folder)")
        add("--seed", type=int, default=seed, metavar="N", help="makes the result repeatable")
        add("--overwrite", action="store_true", help="replace earlier results")
    return parser


def _inspect(args: argparse.Namespace) -> int:
    from pm_cgpr.io.inspection import inspect, printable
    from pm_cgpr.io.table import Hints

    for line in inspect(args.file, args.column, args.time, args.fs, Hints(**hints_from(args))):
        print(printable(line))
    return 0


def _rhythms(args: argparse.Namespace) -> int:
    import matplotlib

    from pm_cgpr.io.inspection import printable
    from pm_cgpr.io.reading import read, read_columns
    from pm_cgpr.io.results import place_results, prepare_folder, write_csv

    matplotlib.use("agg")
    columns, hints = args.column or [None], hints_from(args)
    is_one = not args.all_columns and len(columns) == 1
    names = ("rhythms.csv", "rhythms.png", "rhythms.nc")[: 3 if is_one else 1]
    data: Any
    if is_one:
        data = read(args.file, columns[0], args.time, args.fs, **hints)
    else:
        data = read_columns(args.file, args.column, args.time, args.fs, **hints)
    if args.out:
        prepare_folder(args.out, args.overwrite, names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cg.FitWarning)  # they are printed below
        found = cg.find_rhythms(
            data, band=args.band, time_unit=args.time_unit, random_seed=args.seed
        )
    lines, errors = str(found).splitlines(), {} if is_one else found.errors
    if not is_one:
        lines += [f"Warning: {name}: {x}" for name, own in found.items() for x in own.warnings]
    print(*map(printable, lines), sep="\n")
    for name, message in errors.items():
        print(printable(f"{name} failed: {message}"), file=sys.stderr)

    def write(folder: Path) -> None:
        from pm_cgpr.spectra.rhythms import RhythmsByChannel

        table = (RhythmsByChannel({data.name: found}) if is_one else found).summary()
        write_csv(table, folder / names[0], index=True)
        if is_one:
            found.plot().savefig(folder / names[1], dpi=130)
            found.save(folder / names[2])

    if args.out:
        place_results(args.out, write, args.overwrite, names)
        print("Wrote", ", ".join(str(args.out / name) for name in names))
    return 1 if errors else 0


def _fit(args: argparse.Namespace) -> int:
    from pm_cgpr.datasets import sunspots
    from pm_cgpr.io.inspection import printable
    from pm_cgpr.io.reading import read, read_columns

    options: dict[str, Any] = {"method": args.method, "random_seed": args.seed}
    if args.command == "demo":
        print("Yearly sunspot numbers, 1700-2008 (NOAA National Geophysical Data Center)")
        # With the default draws, R-hat lies at its limit on this short record.
        return _fit_one(args, sunspots(), options | {"band": (1 / 16, 1 / 8), "draws": 3000})
    options |= {x: vars(args)[x] for x in ("band", "time_unit", *_MODEL)}
    if args.modulation != "auto":  # left out, so that folders written without it still resume
        options["modulation"] = None if args.modulation == "none" else args.modulation
    if args.sampler:
        options["sampler"] = args.sampler
    options["decimate"], columns = not args.no_decimate, args.column or [None]
    if args.all_columns or len(columns) > 1 or args.scheduler:
        wanted = None if args.all_columns else args.column
        named = read_columns(args.file, wanted, args.time, args.fs, **hints_from(args))
        return _fit_several(args, named, options)
    series = read(args.file, columns[0], args.time, args.fs, **hints_from(args))
    print(printable(f"Column {series.name!r} of {args.file}"))
    return _fit_one(args, series, options)


def _fit_one(args: argparse.Namespace, series: Any, options: dict[str, Any]) -> int:
    import matplotlib
    import numpy as np

    from pm_cgpr.fitting import fit_quietly, request_from
    from pm_cgpr.io.inspection import printable
    from pm_cgpr.io.results import FILES, place_results, prepare_folder, write_report

    matplotlib.use("agg")
    prepare_folder(args.out, args.overwrite)
    fit = fit_quietly(series, request_from(**options))  # the report below has its warnings

    from pm_cgpr.results import cycles
    from pm_cgpr.results.fit import state_of

    state = state_of(fit)

    def write(folder: Path) -> None:
        bands, figure = fit.bands(**_shown(args)), fit.plot(**_shown(args))
        write_report(folder, bands, fit.summary(), cycles.table_of_every_trial(state), figure)
        fit.save(folder / "fit.nc")

    place_results(args.out, write, args.overwrite)

    from pm_cgpr.results.base import interval

    if args.command == "demo":
        lines = [f"Warning: {message}" for message in fit.warnings]
    else:
        lines = ["", *str(fit).splitlines(), ""]
    for line in lines:
        print(printable(line))
    lengths = cycles.mean_lengths(state) if state.recording.is_slow else None
    for name, row in fit.summary().filter(regex="^period", axis=0).iterrows():
        unit = {"year": "years", "": "time units"}.get(row["unit"], row["unit"])
        spectral = "{} {unit} (90% interval {} to {})".format(*interval(*row.iloc[:3]), unit=unit)
        if lengths is None:
            print(printable(f"P{str(name)[1:]}: {spectral}, where the spectrum peaks"))
            continue
        mean, lower, upper = interval(*np.quantile(lengths, [0.5, 0.05, 0.95]))
        print(
            f"Period: {mean} {unit} (90% interval {lower} to {upper}), the mean length of a cycle"
        )
        print(f"The spectrum peaks at {spectral}")
    print("Wrote", ", ".join(str(args.out / name) for name in FILES))
    return 0


def _client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask: install pm_cgpr's extra 'dask'.") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except OSError:
        raise ValueError(f"No Dask scheduler answers at {address}. Is it running?") from None


def _fit_several(args: argparse.Namespace, named: dict, options: dict[str, Any]) -> int:
    from pm_cgpr.io.inspection import printable
    from pm_cgpr.io.netcdf import read_header
    from pm_cgpr.parallel.many import describe_error, folder_names, run_many

    folders, failed = folder_names(list(named)), 0
    notes = (line for series in named.values() for line in series.attrs["notes"].splitlines())
    print(*map(printable, dict.fromkeys(notes)), sep="\n", flush=True)
    with ExitStack() as stack:
        client = args.scheduler and stack.enter_context(_client(args.scheduler))
        outcomes = run_many(
            named,
            options,
            executor=client or None,
            workers=args.workers,
            out=args.out,
            overwrite=args.overwrite,
            report=True,
            shown=_shown(args),
        )
        for name, outcome in outcomes:
            if isinstance(outcome, Exception):
                print(printable(f"{name} failed: {describe_error(outcome)}"), file=sys.stderr)
                failed += 1
                continue
            print(printable(f"{name}: {args.out / folders[name]}"), flush=True)
            for message in read_header(outcome, name).specification["warnings"]:
                print(printable(f"  Warning: {message}"))
    print(f"{len(named) - failed} of {len(named)} columns are fitted.")
    return 1 if failed else 0


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    warnings.filterwarnings("ignore", ARVIZ_NOTICE, FutureWarning)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # not every console has × or µ
    try:
        if (vars(args).get("seed") or 0) < 0:
            raise ValueError("--seed must not be negative.")
        return {"inspect": _inspect, "rhythms": _rhythms}.get(args.command, _fit)(args)
    except (ValueError, OSError) as error:
        print("pm-cgpr: error:", *str(error).splitlines(), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
