"""Specs that reach the bounds of the explorers' own representations."""

import pytest

from capcheck.errors import SpecError
from tests.explore.searching import EXPLORERS, search, verdicts

pytestmark = pytest.mark.parametrize("explorer", EXPLORERS)


@pytest.mark.parametrize("between", [62, 63, 127])
def test_a_fence_does_not_finish_the_pwb_of_a_far_numbered_process(explorer, between):
    text = f"""memory cached; faults crash 1;
        persistent x: int; persistent y: int; volatile go: bool;
        process a {{ x = 1; pwb(x); go = true; await false; }} recover {{ await false; }}
        process idle(p in 0..{between}) {{ await false; }}
        process b {{ await go; pfence(); y = 1; }}
        recovery {{ assert y == 1 implies x == 1; }}"""
    try:
        assert search(text, explorer, "assertions").verdict == "violated"
    except SpecError as refusal:
        assert explorer in ("unreduced", "reduced")
        assert "processes" in str(refusal)


def test_fairness_tells_many_processes_apart(explorer):
    text = """persistent turn: int;
        process a(p in 0..70) { atomic { await turn == p; turn += 1; } await false; }
        eventually all_move: turn == 70; eventually one_more: turn == 71;"""
    found = verdicts(search(text, explorer, "all_move", "one_more", keep_going=True))
    assert (found["all_move"], found["one_more"]) == ("holds", "violated")


def test_an_endless_loop_of_choices_is_an_error(explorer):
    outcome = search("process a { atomic { while choose(0..2) == 0 { } } }", explorer)
    assert verdicts(outcome)["errors"] == "violated"


def test_a_property_that_cannot_be_evaluated_does_not_hold(explorer):
    text = """persistent x: int = 1; process a { x = 0; }
        invariant a: 1 / x == 1; finally b: 1 / x == 1; durable c: 1 / x == 1;
        transition d: 1 / x == 1; reachable e: 1 / x == 2; recoverable f: 1 / x == 2;
        eventually g: 1 / x == 2; eventually h: 1 / x == 2 leads_to false;"""
    found = verdicts(search(text, explorer, keep_going=True))
    assert found["errors"] == "violated"
    assert {found[name] for name in "abcdefgh"} == {"inconclusive"}


def test_a_die_far_into_a_step_is_never_taken_for_a_choice(explorer):
    text = """persistent x: int;
        process a { while x == 0 { atomic { for i in 0..20 { choose(0..1); } x = random(0..2); } } }
        eventually ends: done;"""
    assert verdicts(search(text, explorer))["ends"] != "violated"


def test_one_state_may_have_thousands_of_successors(explorer):
    text = """process a { let face = random(0..3000); while face == 2999 { commit; } }
        eventually ends: done;"""
    assert verdicts(search(text, explorer))["ends"] == "violated"


def test_a_deep_stack_fits_beside_a_fault_and_a_property(explorer):
    text = """faults soft 1; persistent x: int;
        fn depth(n: int) -> int { return n == 0 ? 0 : 1 + depth(n - 1); }
        fn dive(n: int) -> int { if n == 0 { commit; x = 1; x = 2; return 0; } return 1 + dive(n - 1); }
        process a { assert dive(7000) == 7000; }
        transition deep: x == old(x) || x == 2 || depth(7000) == 7000;"""
    assert search(text, explorer).verdict == "holds"


def test_a_loop_closes_though_it_interrupts_another_call_at_each_turn(explorer):
    text = """faults poison 1; persistent x: int;
        object R { fn get() -> int { return 0; } } check linearizable R;
        fn get() -> int implements R.get { return x; }
        process a { get(); } eventually ends: done;"""
    assert verdicts(search(text, explorer, "ends", "linearizable"))["ends"] == "violated"
