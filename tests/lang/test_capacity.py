import pytest

from capcheck import SpecError
from capcheck.lang import load
from capcheck.lang.source import Source

HEAD = """const M = 0; capacity M; persistent a: [int; 4]; persistent x: int; ghost g: int;
struct Pair { one: int, two: [int; 2] }
fn four() -> int { let copy = a; return copy[0]; }
"""
TEN = "let ten: [int; 10];"


def loaded(text, capacity):
    return load(Source("spec.cap", HEAD + text), {"M": capacity})


@pytest.mark.parametrize(
    ("text", "needed"),
    [
        (f"ephemeral e: [int; 3]; process p {{ {TEN} let word = (1, 2); }}", 13),
        ("process p { let grid: [[int; 3]; 2]; let pair: Pair; let s: seq[int; 5]; }", 14),
        (f"process p {{ {TEN} x = four(); }}", 14),
        (f"process p {{ x = four(); {TEN} }}", 10),
        (f"process p {{ if x == 0 {{ {TEN} }} else {{ let b = a; }} for i in 0..2 {{ let c = a; }} }}", 10),
        (f"process p {{ match x {{ 0 => {{ {TEN} }} _ => {{ let b = a; }} }} }}", 10),
        (f"process p {{ while x == 0 {{ {TEN} atomic {{ x = four(); }} }} }}", 14),
        ("fn f(given: [int; 4]) {} process p { let b = a; f(b); }", 8),
        (f"fn f() -> int {{ {TEN} return four(); }} process p {{ x = f(); }}", 10),
        (f"fn f() {{ {TEN} goto f(); }} process p {{ let b = a; goto f(); }}", 10),
        (
            f"fn f(n: int) {{ if n == 0 {{ {TEN} }} else {{ f(n - 1); f(n - 1); }} }} process p {{ f(3); }}",
            10,
        ),
        (f"process p {{}} recover {{ {TEN} }} process q {{ let b = a; }}", 10),
        (f"process p {{}} recovery {{ {TEN} }}", 10),
        (f"init {{ {TEN} }} process p {{ let b = a; assert four() == 0; g = four(); }}", 4),
        (
            f'import "lib/forkjoin.cap"; const P = 2; fn f() {{ {TEN} }} fn main() {{ fork f(), f(); }}',
            10,
        ),
    ],
)
def test_the_capacity_must_hold_all_that_is_in_scope_at_once(text, needed):
    loaded(text, needed)
    with pytest.raises(SpecError, match=rf"holds {needed - 1} words, and more are declared: .*the local"):
        loaded(text, needed - 1)


def test_no_capacity_holds_an_array_in_each_frame_of_a_recursion():
    text = f"fn f(n: int) {{ {TEN} if n > 0 {{ h(n); }} }} fn h(n: int) {{ f(n - 1); }} process p {{ f(2); }}"
    with pytest.raises(SpecError, match="`f` recurses while it holds `ten`"):
        loaded(text, 1000)
