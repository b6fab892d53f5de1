"""`capcheck run`."""

from __future__ import annotations

import json
import sys
import time
from typing import Annotated

import typer

from capcheck.api.run_result import Point, RunResult
from capcheck.api.running import RunJob
from capcheck.cli import console, scaling
from capcheck.cli.options import AsJson, option
from capcheck.cli.status import INCONCLUSIVE
from capcheck.cli.verify import parse_defines
from capcheck.engine.outcome import Verdict
from capcheck.errors import SpecError
from capcheck.lang import error_at
from capcheck.lang.diagnostics import counted

_STATUS = {Verdict.PASSED: 0, Verdict.VIOLATED: 1, Verdict.INCONCLUSIVE: INCONCLUSIVE}
_SWEPT_COSTS = (
    "work",
    "total_work",
    "depth",
    "time",
    "largest_capsule",
    "steals",
    "restarts",
    "flushes",
    "fences",
)
_VALUES_SHOWN = 8


def run_command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="The program.", show_default=False)],
    inputs: Annotated[
        list[str] | None,
        option("NAME=FILE", "An input, as .npy, CSV or text. Default: sample data.", "--input"),
    ] = None,
    output: Annotated[
        list[str] | None, option("[NAME=]FILE", "Save an output, as .npy, .csv or text.")
    ] = None,
    define: Annotated[list[str] | None, option("NAME=VALUE", "Override a const.", "-D")] = None,
    fault_rate: Annotated[
        str, option("F", "The chance of a soft fault after each transfer. Default: 0.")
    ] = "0",
    soft: Annotated[str, option("N", "This many soft faults, at random times.")] = "0",
    hard: Annotated[str, option("N", "Kill this many processors, at random times.")] = "0",
    crash: Annotated[str, option("N", "Crash the machine this often, at random times.")] = "0",
    poison: Annotated[str, option("N", "Spoil this many random words, at random times.")] = "0",
    poison_rate: Annotated[
        str, option("F", "The chance that a random word is spoiled after each transfer.")
    ] = "0",
    memory: Annotated[str | None, option("MODEL", "Override the memory model.")] = None,
    adversary: Annotated[
        str, option("NAME", "Who schedules: uniform (the default), skewed, sleepers or dynamic.")
    ] = "uniform",
    seed: Annotated[str, option("N", "The seed of the first trial. Default: 0.")] = "0",
    trials: Annotated[str, option("N", "Run this many seeds.")] = "1",
    sweep: Annotated[
        list[str] | None,
        option("NAME=V1,V2,...", "Run for each value of a const, a fault option or the adversary."),
    ] = None,
    threads: Annotated[str | None, option("N", "Trials at a time. Default: all cores.")] = None,
    timeout: Annotated[str | None, option("SECONDS", "Stop there, as inconclusive.")] = None,
    plot: Annotated[str | None, option("FILE", "Draw the costs, as .png, .svg or .pdf.")] = None,
    cluster: scaling.Cluster = None,
    as_json: AsJson = False,
) -> None:
    """Run a program at full size, with random faults, and count its costs."""
    swept = {name: listed.split(",") for name, listed in _pairs("--sweep", sweep, "P=1,2,4").items()}
    saved = (
        output[0]
        if output and len(output) == 1 and "=" not in output[0]
        else _pairs("--output", output, "out=out.npy")
    )
    job = RunJob(
        file, _pairs("--input", inputs, "a=data.csv"), parse_defines(define or []), fault_rate, hard, crash,
        seed, trials, swept, memory, threads, timeout, saved or None, plot, adversary,
        soft, poison, poison_rate, cluster,
    )  # fmt: skip
    started = time.monotonic()

    def show_progress(finished: int, work: int) -> None:
        number, seconds = min(finished + 1, job.trials), time.monotonic() - started
        text = f"trial {number:,} of {job.trials:,}, {work:,} transfers, {seconds:.0f} s"
        console.write(f"\r{text:<70}", sys.stderr, end="")

    try:
        result = job.run(show_progress if sys.stderr.isatty() else None)
    finally:
        if sys.stderr.isatty():
            console.write(f"\r{'':72}\r", sys.stderr, end="")
    if not as_json:
        console.write("\n".join(_report(file, result)))
    job.save(result)
    if as_json:
        console.write(json.dumps(result.to_json()))
    raise typer.Exit(_STATUS[result.verdict])


def _pairs(option: str, settings: list[str] | None, example: str) -> dict[str, str]:
    pairs = {}
    for setting in settings or []:
        name, _, value = setting.partition("=")
        if not (name and value) or name in pairs:
            raise SpecError(
                f"`{option} {setting}` needs a name of its own and a value, as in `{option} {example}`"
            )
        pairs[name] = value
    return pairs


def _report(file: str, result: RunResult) -> list[str]:
    first, trials = result.points[0], [trial for point in result.points for trial in point.trials]
    passed = sum(trial.verdict is Verdict.PASSED for trial in trials)
    seconds = sum(point.seconds for point in result.points)
    lines = [
        f"{file}: {result.verdict}: {passed:,} of {counted(len(trials), 'trial')} passed, in {seconds:.2f} s"
    ]
    if first.swept:
        lines += ["", *_table(_sweep_rows(result.points)), *_swept_counts(result.points)]
    else:
        settings = {**first.consts, **vars(first.faults), "seed": first.trials[0].seed}
        lines += [", ".join(f"{name}={str(value).lower()}" for name, value in settings.items()), ""]
        lines += _table(_cost_rows(first))
        outputs = result.outputs if first.trials[0].failure is None else {}
        if outputs:
            lines += ["", "Outputs of the first trial:" if len(first.trials) > 1 else "Outputs:"]
        for name, array in outputs.items():
            shown = " ".join(map(str, array.reshape(-1)[:_VALUES_SHOWN])) + " ..." * (
                array.size > _VALUES_SHOWN
            )
            lines.append(f"  {name}{''.join(f'[{length}]' for length in array.shape)} = {shown}")
    if len(first.trials) > 1:
        lines += ["", "Violated trials, with a 95% interval for their rate:"]
        lines += _table(
            [
                [*(f"{name}={value}" for name, value in each.swept.items()), str(each.failure_rate)]
                for each in result.points
            ]
        )
    lines += ["", f"Checked: {', '.join(['assertions', 'errors', 'deadlock', *result.checked])}."]
    if result.unchecked:
        lines.append(f"Only `verify` checks: {', '.join(result.unchecked)}.")
    if failure := result.failure:
        heading = f"{failure.property} is violated" if failure.property else "No verdict"
        lines += ["", heading + (f", in {failure.process}:" if failure.process else ":")]
        lines.append(str(error_at(failure.span, failure.message)) if failure.span else f"  {failure.message}")
        lines += ["", f"Repeat it with: {result.command}"]
    return lines


def _cost_rows(point: Point) -> list[list[str]]:
    if len(point.trials) == 1:
        return [[name.replace("_", " "), f"{value:,}"] for name, value in point.costs.items()]
    rows = [["", "mean", "least", "most"]]
    for name, mean in point.costs.items():
        seen = [trial.costs[name] for trial in point.trials]
        rows.append([name.replace("_", " "), f"{mean:,.1f}", f"{min(seen):,}", f"{max(seen):,}"])
    return rows


def _sweep_rows(points: list[Point]) -> list[list[str]]:
    costs = [name for name in _SWEPT_COSTS if any(point.costs[name] for point in points)]
    return [
        [*points[0].swept, *(name.replace("_", " ") for name in costs), "verdict"],
        *(
            [
                *map(str, each.swept.values()),
                *(f"{each.costs[name]:,.0f}" for name in costs),
                each.worst.verdict,
            ]
            for each in points
        ),
    ]


def _swept_counts(points: list[Point]) -> list[str]:
    counts = [point.counts for point in points]
    names = list(dict.fromkeys(name for found in counts for name in found))
    rows = [
        [*map(str, point.swept.values()), *(_number(found[name]) if found else "-" for name in names)]
        for point, found in zip(points, counts, strict=True)
    ]
    return ["", *_table([[*points[0].swept, *names], *rows])] if names else []


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _table(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
