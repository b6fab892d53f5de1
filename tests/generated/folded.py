"""Looks inside a search that folds reads. Its verdicts alone say little: whatever it finds is found again."""

import contextlib
from dataclasses import dataclass
from itertools import product
from unittest import mock

from capcheck.explore import folding, native
from capcheck.explore.folding import FoldedSearch
from capcheck.native import records


@dataclass
class Folded:
    """What the last folded search to reach its end saw by itself. `states` counts what its boxes hold."""

    findings: set | None = None
    states: int = 0


def _count_states(search):
    store, cells = search._store.record, search._boxes.array("cells")
    stride, sets, count = search._components + 1, search._tables["sets"], 0
    for link in store.array("parents")[: store.count].tolist():
        states = set()
        while link > 1:
            link, *rows = cells[(link >> 1) * stride :][:stride].tolist()
            states.update(product(*(sets[row] for row in rows)))
        count += len(states)
    return count


@contextlib.contextmanager
def watching():
    """Searches fold at once, in small slices and arrays, and go on past what they find."""
    seen, settles = Folded(), FoldedSearch.settles

    def settles_and_tells(search, starts, expected):
        workers = search._workers
        for worker in workers.all:
            worker.array("found")[:] = -1
            worker.array("reached")[:] = 0
        if not settles(search, starts, range(len(workers.all[0].array("found")))):
            return False
        seen.findings = {finding for finding, _ in workers.findings()} - {records.FOUND_DEEP_DICE}
        seen.states = _count_states(search)
        return seen.findings <= set(expected)

    with (
        mock.patch.object(native, "_WORTH_FOLDING", 0),
        mock.patch.multiple(folding, _WIDE_LEVEL=2, _FIRST_SIZE=16, _FIRST_BOXES=1, _SLICE_EFFORT=3000),
        mock.patch.object(FoldedSearch, "settles", settles_and_tells),
    ):
        yield seen
