"""The ``geoacs`` program, also run by ``python -m geoacs``."""

import atexit
import gc
import os

from geoacs.cli import main


def run() -> None:
    """Run the command line in a process that does nothing else."""
    # A frame is millions of geometries that form no cycles. Searching them for garbage, as they are read
    # and again at exit, would take a seventh of a large job.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    os.environ.setdefault("PYTHONWARNINGS", "ignore")  # for the workers, which share our standard error
    main(prog_name="geoacs")


if __name__ == "__main__":
    run()
