"""The way in to the prover. z3 and networkx are imported only when they are needed."""

import math
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from capcheck.errors import SpecError
from capcheck.lang import load, read_source, tree
from capcheck.lang.settings import refuse_async
from capcheck.prove import syntax
from capcheck.prove.budget import Budget, GaveUp
from capcheck.prove.outline import Outline
from capcheck.prove.plain import is_plainly_race_free
from capcheck.prove.result import CapsuleProof, ProofResult

DEFAULT_TIMEOUT = 5.0
# z3 counts milliseconds in 32 bits.
_LONGEST_TIMEOUT = 1e6
# In a quick table, one hard question must not hold up the capsules after it.
_QUICK_QUERY = 1.0

_Path = str | os.PathLike[str]


def prove(
    path: _Path,
    defines: Mapping[str, int | bool | str] | None = None,
    smt: _Path | None = None,
    dot: _Path | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    memory: str | None = None,
) -> ProofResult:
    """Prove the paper's conditions for every capsule of a spec.

    A const defined as "any" stands for every value from 1 up. `smt` is a directory for the queries, `dot` a
    file for the conflict graph, and `timeout` the seconds that z3 may take for one query.
    """
    started = time.monotonic()
    if (
        isinstance(timeout, bool)
        or not isinstance(timeout, int | float)
        or math.isnan(timeout)
        or timeout <= 0
    ):
        raise SpecError(f"the timeout must be a positive number of seconds, not {timeout!r}")
    spec, free = _load(path, defines or {}, memory)
    if dot is not None and Path(dot).exists() and Path(dot).samefile(path):
        raise SpecError(f"the graph would overwrite the spec {path}")
    budget = Budget(min(timeout, _LONGEST_TIMEOUT))
    outline = Outline(spec, budget, any_size=bool(free))
    try:
        if smt is not None:
            Path(smt).mkdir(parents=True, exist_ok=True)
        result = _no_answers(outline, free)
        for _ in _prove_all(result, outline, free, budget, None if smt is None else Path(smt)):
            pass
        if dot is not None:
            from capcheck.prove.graph import conflict_graph, to_dot

            Path(dot).write_text(to_dot(conflict_graph(outline, result)), encoding="utf-8")
    except OSError as error:
        raise SpecError(f"cannot write {error.filename or dot or smt}: {error.strerror}") from error
    return replace(result, seconds=time.monotonic() - started)


def quick_table(
    spec: tree.Spec, seconds: float, on_progress: Callable[[ProofResult, int], None] | None = None
) -> ProofResult | None:
    """What can be settled in about `seconds`; the rest is `unknown`. None for a spec without boundaries.

    After each capsule, `on_progress` gets the table so far and the number of capsules in all.
    """
    started = time.monotonic()
    if spec.has_floats or not syntax.has_capsules(spec):
        return None
    budget = Budget(min(seconds, _QUICK_QUERY), total=seconds)
    try:
        # Without its outline a table has no rows, so the outline gets a little time in any case.
        outline = Outline(spec, Budget(seconds, total=max(seconds, 0.1)), any_size=False)
    except GaveUp:
        return None
    result = _no_answers(outline, ())
    count = sum(capsule.listed for capsule in outline.capsules.values())
    for _ in _prove_all(result, outline, (), budget, None):
        result.seconds = time.monotonic() - started
        if on_progress:
            on_progress(result, count - len(result.unreached))
    return result


def _load(
    path: _Path, defines: Mapping[str, int | bool | str], memory: str | None
) -> tuple[tree.Spec, list[str]]:
    source = read_source(path)
    free = [name for name, value in defines.items() if value == "any"]
    fixed = {name: value for name, value in defines.items() if name not in free}
    spec = load(source, fixed)
    if spec.has_floats:
        raise SpecError("`prove` does not take floats; `verify` and `run` do")
    consts = {const.name: const for const in spec.consts}
    for name in free:
        if name not in consts:
            load(source, {**fixed, name: 1})  # raises the usual error, which lists the consts
        if isinstance(consts[name].value, bool):
            raise SpecError(f"`{name}` is a bool, and `any` stands for an int of at least 1")
    if memory is not None:
        if memory not in list(tree.MemoryModel):
            raise SpecError(f"unknown memory model `{memory}`; write one of {', '.join(tree.MemoryModel)}")
        spec = replace(spec, memory=tree.MemoryModel(memory))
    refuse_async(spec)
    return spec, free


def _prove_all(
    result: ProofResult, outline: Outline, free: Collection[str], budget: Budget, smt: Path | None
) -> Iterator[None]:
    """Add each capsule to `result`, and pause after it."""
    analysis = None
    for name, capsule in outline.capsules.items():
        if not capsule.listed:
            continue
        file = outline.spec.source.path_if_imported(capsule.site.file)
        proof, reached = CapsuleProof(name, capsule.site.line, file=file), True
        if smt is not None or outline.tasks or not is_plainly_race_free(outline, capsule, bool(free)):
            try:
                budget.check()
                from capcheck.prove.analysis import Analysis

                analysis = analysis or Analysis(outline, free, budget, smt)
                analysis.prove(proof)
                reached = analysis.reaches(name)
            except GaveUp as reason:
                proof.give_up(str(reason))
        if reached:
            result.capsules.append(proof)
        else:
            result.unreached.append(name)
        yield


def _no_answers(outline: Outline, free: Collection[str]) -> ProofResult:
    spec = outline.spec
    consts: dict[str, int | bool | str] = {}
    for const in spec.consts:
        if const.name in free or syntax.mentions(const.expr, free):
            consts[const.name] = "any" if const.name in free else " ".join(const.expr.span.text.split())
        else:
            consts[const.name] = const.value
    labels = {spec.source.path_if_imported(each): spec.source.label(each) for each in spec.source.files()}
    return ProofResult([], consts, str(spec.memory), 0.0, tasks_only=bool(outline.tasks), labels=labels)
