"""The command line."""

import gc
import os

# Almost all that we allocate stays in use, so the default spends a tenth of a short run on nothing.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # numpy would start threads for linear algebra, which spin on the cores that the search wants.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from capcheck.cli import app

    try:
        app.main()
    finally:
        gc.freeze()  # or Python would take every object apart before it exits
