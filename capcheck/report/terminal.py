"""The report that `capcheck verify` prints. The verdict comes last, where the eye lands."""

from __future__ import annotations

from capcheck.explore.outcome import Decision, Verdict
from capcheck.report.coverage import atomic_fences
from capcheck.report.report import Report
from capcheck.report.text import WIDTH, Line, Style, clip, paragraphs, plural, wrap

_STYLES = {Verdict.HOLDS: Style.GOOD, Verdict.VIOLATED: Style.BAD, Verdict.INCONCLUSIVE: Style.DOUBT}
_MOST_QUOTED = 10


def show_report(report: Report, width: int = WIDTH, unfold: bool = False) -> list[Line]:
    trace = []
    if report.trace:
        from capcheck.report.counterexample import show_counterexample  # late: a run that holds is quicker

        trace = show_counterexample(report.trace, width, unfold)
    notes = [*_caveats(report, width), *(wrap(each, width) for each in report.outcome.remarks)]
    table = report.sweep.show(width) if report.sweep else []
    return paragraphs([trace, _properties(report, width), *notes, _verdict(report, width), table])


def _properties(report: Report, width: int) -> list[Line]:
    outcome, lines = report.outcome, []
    cut_short = [each for each in outcome.decisions if _is_cut_short(report, each)]
    for decision in outcome.decisions:
        if decision not in cut_short:
            text = decision.name + _remark(report, decision)
            lines += wrap(text, width, f"  {decision.verdict:<14}", style=_STYLES[decision.verdict])
    if cut_short:
        text = ", ".join(each.name for each in cut_short)
        if outcome.verdict is Verdict.VIOLATED:
            hint = "; --keep-going decides the rest" if "violat" in str(outcome.stopped) else ""
            text += f" (the search stopped: {outcome.stopped}{hint})"
        lines += wrap(text, width, f"  {Verdict.INCONCLUSIVE:<14}")
    return lines


def _is_cut_short(report: Report, decision: Decision) -> bool:
    stopped = report.outcome.stopped
    return bool(stopped and decision.reason and decision.reason.endswith(stopped))


def _remark(report: Report, decision: Decision) -> str:
    if decision.violation:
        shown = decision.violation is report.outcome.violation
        return "" if shown else f" (--only {decision.name} shows how)"
    if decision.verdict is Verdict.VIOLATED:
        return (
            f": {decision.reason}, so there is no trace. The other properties were never tested in that"
            " situation, and may hold only because it does not arise. Check the bounds, and the lines that"
            " no run reached."
        )
    return f": {decision.reason}" if decision.reason else ""


def _caveats(report: Report, width: int) -> list[list[Line]]:
    spec, outcome = report.program.spec, report.outcome
    if outcome.violation and not any(
        each.reason and each.verdict is Verdict.VIOLATED for each in outcome.decisions
    ):
        return []
    parts = []
    if not (spec.properties or spec.checks or report.settings.only):
        parts.append(wrap("The spec declares no property, so only the built-ins were checked.", width))
    if fences := atomic_fences(report.program):
        places = "; ".join(
            _lines(numbers) + ("" if file == spec.source else f" of {spec.source.label(file)}")
            for file, numbers in fences.items()
        )
        text = f"On x86 `atomic` is a fence, and could hide a missing one. It is used on {places}."
        parts.append(wrap(text, width))
    if report.coverage and (missed := report.coverage.unreached):
        lines = wrap(f"No run reached a statement on {_lines(missed)}:", width)
        for number in missed[:_MOST_QUOTED]:
            lines.append(Line(clip(f"  {number:>4} | {spec.source.lines[number - 1].strip()}", width)))
        parts.append(lines + [Line("       ...")] * (len(missed) > _MOST_QUOTED))
    if report.coverage and report.coverage.switched_off:
        text = (
            f"Not checked, as switched off by a const or never used: {_lines(report.coverage.switched_off)}."
        )
        parts.append(wrap(text, width))
    return parts


def _lines(numbers: list[int]) -> str:
    present = set(numbers)
    firsts, lasts = ([each for each in numbers if each + side not in present] for side in (-1, 1))
    runs = [
        f"{first}-{last}" if first < last else str(first) for first, last in zip(firsts, lasts, strict=True)
    ]
    return f"line{'s' * (len(numbers) > 1)} {', '.join(runs)}"


def _verdict(report: Report, width: int) -> list[Line]:
    outcome, spec = report.outcome, report.program.spec
    names = ", ".join(each.name for each in outcome.decisions if each.verdict is outcome.verdict)
    if outcome.verdict is Verdict.HOLDS:
        headline = f"{spec.source.name} holds within these bounds"
    elif outcome.verdict is Verdict.VIOLATED:
        headline = f"{spec.source.name}: violated: {names}"
    else:
        why = f"the search stopped because {outcome.stopped}" if outcome.stopped else f"cannot decide {names}"
        headline = f"{spec.source.name}: inconclusive: {why}"
    counts = f"{plural(outcome.states, 'state')}, {plural(outcome.transitions, 'transition')}"
    rows = {
        "consts": ", ".join(f"{const.name}={str(const.value).lower()}" for const in spec.consts),
        "faults": ", ".join(f"{kind} {amount}" for kind, amount in report.budgets.items()),
        "memory": spec.memory.value,
        "reductions": ", ".join(outcome.reductions) or "none",
        "search": f"{counts}, depth {outcome.depth:,}, {report.seconds:.2f} s, {outcome.backend}",
    }
    lines = wrap(headline, width, rest="  ", style=_STYLES[outcome.verdict])
    for title, text in rows.items():
        lines += wrap(text, width, f"  {title:<12}") if text else []
    return lines
