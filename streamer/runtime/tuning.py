"""What each of our processes sets as it starts."""

import atexit
import gc
import logging
import os


def tune_process() -> None:
    """Set the libraries' threads, the garbage collector and the log's level."""
    # Matrices here are small: more threads would only spin, and take a core from the next bed.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # Loading makes a million objects that stay. By default they are searched again and again.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # and once more on the way out
    for package in ("processors", "streamer"):
        logging.getLogger(package).setLevel(logging.INFO)
