"""Wherever a line is shown, one of another file says which."""

import json

import pytest

import capcheck

LIBRARY = """\
persistent x: int;
fn bump() {
    commit;
    x += 1;
    assert x < 3;
}
"""
TOP = """\
import "lib/bump.cap";
faults soft 1;
process main {
    x += 1;
    bump();
}
"""


@pytest.fixture(autouse=True)
def files(folder):
    (folder / "lib").mkdir()
    (folder / "lib/bump.cap").write_text(LIBRARY)
    (folder / "top.cap").write_text(TOP)


def prose(text):
    return " ".join(text.split())


def places(objects):
    return {(each.get("file"), each["line"]) for each in objects if "line" in each}


STEPS = {(None, 4), ("lib/bump.cap", 3), ("lib/bump.cap", 4)}


def test_json_gives_the_file_of_a_move_and_of_the_violation(command):
    data = json.loads(command("verify top.cap --json").out)
    assert places(data["trace"]) == STEPS
    assert places([data["violation"]]) == {("lib/bump.cap", 5)}
    assert {move.file for move in capcheck.verify("top.cap").trace} == {None, "lib/bump.cap"}


def test_a_spec_without_imports_gains_no_field(command, folder):
    outputs = command("verify counter.cap --json --itf out.itf").out + command("prove counter.cap --json").out
    outputs += (folder / "out.itf").read_text()
    assert not [key for key in ('file"', '"labels"', '"atomic_fences"') if key in outputs]


def test_every_state_of_itf_has_the_file(command, folder):
    command("verify top.cap --itf out.itf")
    data = json.loads((folder / "out.itf").read_text())
    found = {
        (each["capcheck::file"] or None, int(each["capcheck::line"]["#bigint"])) for each in data["states"]
    }
    assert found == STEPS | {(None, 0)} and "capcheck::file" in data["vars"]


def test_a_trace_saved_without_files_in_its_moves_replays_with_them(command, folder):
    command("verify top.cap --trace saved.json")
    saved = json.loads((folder / "saved.json").read_text())
    assert saved["format"] == 1 and places(saved["trace"]) == STEPS
    saved["trace"] = [{key: move[key] for key in move if key != "file"} for move in saved["trace"]]
    (folder / "saved.json").write_text(json.dumps(saved))
    (folder / "lib/bump.cap").unlink()
    data = json.loads(command("replay saved.json --json").out)
    assert data["recurs"] and places(data["trace"]) == STEPS


def test_a_departure_names_the_file(command, folder):
    command("verify top.cap --trace saved.json")
    (folder / "lib/bump.cap").write_text(LIBRARY.replace("x += 1", "x += 0"))
    assert "(main at line 4 of bump.cap: write x" in prose(command("replay saved.json --spec top.cap").out)


def test_the_stepper_names_the_file(command, monkeypatch, folder):
    (folder / "script").write_text("step\nstep\nstate\nmoves\ngo\n")
    with open("script") as script:
        monkeypatch.setattr("sys.stdin", script)
        out = prose(command("step top.cap").out)
    assert "main is at line 3 of bump.cap" in out and "main at line 3 of bump.cap: commit" in out
    assert "the assertion is false (line 5 of bump.cap)" in out


def test_files_of_one_name_are_told_apart(command, folder):
    (folder / "app").mkdir()
    (folder / "app/bump.cap").write_text(TOP.replace("lib/", "../lib/").replace("x += 1;", "bump(); x += 1;"))
    out = command("verify app/bump.cap --unfold").out
    assert "in lib/bump.cap:" in out and "in app/bump.cap:" in out and "line 5 of lib/bump.cap" in out


def test_fences_are_listed_file_by_file(command, folder):
    (folder / "lib/bump.cap").write_text("persistent x: int;\nfn bump() { atomic { x += 1; } }")
    (folder / "top.cap").write_text(TOP.replace("x += 1;", "atomic { x += 1; }"))
    line = "verify top.cap --memory x86 --soft 0"
    assert "It is used on line 4; line 2 of bump.cap." in prose(command(line).out)
    data = json.loads(command(f"{line} --json").out)
    assert data["atomic_fences"] == [{"line": 4}, {"file": "lib/bump.cap", "line": 2}]
    assert data["atomic_fence_lines"] == [2, 4]


def test_the_page_names_the_file_of_the_assertion(command, folder):
    command("verify top.cap --html out.html")
    assert "<pre>in bump.cap:\n" in (folder / "out.html").read_text()


def test_a_page_without_a_trace_lists_the_imports_as_text(command, folder):
    (folder / "lib/bump.cap").rename(folder / "lib/<b>.cap")
    (folder / "top.cap").write_text(TOP.replace("bump.cap", "<b>.cap"))
    command("verify top.cap --soft 0 --html out.html")
    page = (folder / "out.html").read_text()
    assert "<summary>lib/&lt;b&gt;.cap</summary>" in page and "5 |     assert x &lt; 3;" in page


def test_proofs_name_the_file_of_capsules_and_witnesses(command, folder):
    out = command("prove top.cap --dot out.dot --smt queries").out
    assert [row.split()[:2] for row in out.splitlines()[1:4]] == [
        ["main@start", "3"],
        ["in", "bump.cap:"],
        ["bump@3", "3"],
    ]
    assert "bump@3 (line 3 of bump.cap)" in out and "main@start (line 3)" in out
    assert "  bump.cap:4 | x += 1;" in out and "  4 | x += 1;" in out
    assert r"bump@3\nline 3 of bump.cap" in (folder / "out.dot").read_text()
    capsules = json.loads(command("prove top.cap --json").out)["capsules"]
    assert places(capsules) == {(None, 3), ("lib/bump.cap", 3)}
    for capsule in capsules:
        assert places(capsule["witnesses"]["war_free"]["accesses"]) == {(capsule.get("file"), 4)}


def test_the_witness_of_an_imported_capsule_names_the_spec_too(command, folder):
    (folder / "top.cap").write_text(TOP.replace("x += 1;\n    bump();", "bump();\n    x = 7;"))
    (folder / "lib/bump.cap").write_text("persistent x: int;\nfn bump() { commit; let seen = x; }")
    out = command("prove top.cap").out
    assert "bump.cap:2 | fn bump()" in out and "top.cap:5 | x = 7;" in out


def test_the_reason_for_a_missing_rule_names_the_file(folder):
    (folder / "lib/bump.cap").write_text("persistent x: int;\nfn bump() { x = choose(0..2); }")
    (folder / "top.cap").write_text(TOP.replace("x += 1;", "commit;"))
    (capsule,) = capcheck.prove("top.cap").capsules
    assert capsule.file is None and capsule.reasons["rule"].count("on line 2 of bump.cap") == 2


@pytest.mark.parametrize(
    ("library", "use", "message"),
    [
        ("\nfn f() { commit; }", "atomic { f(); }", "(line 2 of lib/bump.cap), so it cannot be called"),
        ("ghost g: int;\nfn f() -> int { return g; }", "x = f();", "ghost (line 2 of lib/bump.cap)"),
    ],
)
def test_an_error_names_the_file_of_a_second_place(command, folder, library, use, message):
    (folder / "lib/bump.cap").write_text(library)
    (folder / "top.cap").write_text(f'import "lib/bump.cap"; persistent x: int; process main {{ {use} }}')
    assert message in command("verify top.cap").err


def test_errors_come_file_by_file(command, folder):
    (folder / "lib/bump.cap").write_text("fn bump() {\n a = 1;\n\n b = 1;\n}")
    (folder / "top.cap").write_text('import "lib/bump.cap";\n\nprocess main { bump(); c = 1; }')
    found = json.loads(command("verify top.cap --json").out)["diagnostics"]
    assert [each["line"] for each in found] in ([2, 4, 3], [3, 2, 4])
