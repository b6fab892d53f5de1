"""The cache of compiled kernels: whatever its state, it can cost only time.

A full build is slow, so most of these tests replace the compiler by a process that prints its result.
"""

import os
import subprocess
import sys

import pytest

from capcheck import cache
from capcheck.errors import InternalError
from capcheck.native import library as kernels


@pytest.fixture(scope="module")
def objects():
    kernels.library()
    kernels.optional_library(kernels.FOLDING)
    return {
        part: cache.read(kernels._key(part)) or kernels._finish_build(part, kernels._start_build(part))
        for part in (*kernels.PARTS, kernels.FOLDING)
    }


@pytest.fixture
def folder(objects, tmp_path, monkeypatch):
    """A cache of its own, which is full."""
    monkeypatch.setenv("CAPCHECK_CACHE", str(tmp_path / "cache"))
    for part, content in objects.items():
        cache.write(kernels._key(part), content)
    return tmp_path / "cache"


@pytest.fixture
def load(objects, folder, tmp_path, monkeypatch):
    """Loads the library as a new run would. Gives the parts that it built, and its notices."""

    def run(script="import sys; sys.stdout.buffer.write(open(sys.argv[1], 'rb').read())"):
        built, notices = [], []

        def start_build(part):
            built.append(part)
            (tmp_path / part).write_bytes(objects[part])
            command = [sys.executable, "-S", "-c", script, tmp_path / part]
            return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE)

        monkeypatch.setattr(kernels, "_loaded", [])
        monkeypatch.setattr(kernels, "_optional", {})
        monkeypatch.setattr(kernels, "_head_starts", {})
        monkeypatch.setattr(kernels, "_start_build", start_build)
        loaded = kernels.library(notices.append)
        assert kernels.optional_library(kernels.FOLDING, notices.append).address("fold")
        assert all(
            loaded.address(name)
            for part in kernels.PARTS.values()
            for names in part.values()
            for name in names
        )
        return built, notices

    return run


def file_of(part):
    return cache._path(kernels._key(part))


def test_a_full_cache_needs_no_build_and_no_notice(load):
    assert load() == ([], [])


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:999] + bytes([content[999] ^ 1]) + content[1000:],
        lambda content: file_of("liveness").read_bytes(),
    ],
    ids=["emptied", "cut short", "one bit", "another part"],
)
def test_a_damaged_part_is_built_again_and_stored(load, damage):
    file_of("search").write_bytes(damage(file_of("search").read_bytes()))
    built, notices = load()
    assert (built, len(notices)) == (["search"], 1)
    assert load() == ([], [])


def test_a_cache_that_cannot_be_written_costs_a_build_each_time(load, tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("CAPCHECK_CACHE", str(tmp_path / "file" / "cache"))
    assert load()[0] == load()[0] == [*kernels.PARTS, kernels.FOLDING, kernels.FOLDING]


@pytest.mark.parametrize("lost", [["folding"], ["search", "folding"]])
def test_an_optional_part_is_built_once_whether_or_not_it_has_a_head_start(load, lost):
    for part in lost:
        file_of(part).unlink()
    assert load()[0] == lost
    assert load() == ([], [])


def test_a_folder_in_the_place_of_a_part_does_no_harm(load):
    file_of("search").unlink()
    file_of("search").mkdir()
    assert load()[0] == ["search"]


def test_a_build_that_fails_says_why_and_stores_nothing(load):
    file_of("search").unlink()
    with pytest.raises(InternalError, match="no room"):
        load("print('half an object'); raise SystemExit('no room')")
    assert not file_of("search").exists()


def test_two_runs_can_fill_the_cache_at_once(folder, tmp_path):
    file_of("liveness").unlink()  # the quicker part to build
    spec = tmp_path / "spec.cap"
    spec.write_text("process a { while random(0..2) == 0 { } } eventually ends: done;")
    command = [sys.executable, "-m", "capcheck", "verify", spec, "--backend", "native"]
    runs = [subprocess.Popen(command, env=os.environ, stdout=subprocess.DEVNULL) for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    assert cache.read(kernels._key("liveness"))
    assert all(path.is_file() for path in folder.iterdir())
