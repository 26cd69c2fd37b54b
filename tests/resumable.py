"""A program for the tests to kill: python resumable.py FOLDER. It forks a run for each line that it reads."""

import itertools
import os
import sys
import time
from pathlib import Path

import rsiu

EXAMPLE = rsiu.examples.newsvendor(orders=[7, 9, 11], rng=1)
BATCHES = list(itertools.islice(EXAMPLE.stream(20, rng=2), 8))


def profit(order, inputs, rng):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return 5 * min(order, inputs.demand.draw()) - 2 * order


PROBLEM = rsiu.Problem(profit, EXAMPLE.designs, EXAMPLE.inputs, goal="max")


def by_checkpoint(path):
    return rsiu.select(PROBLEM, BATCHES, 20, rng=3, checkpoint=path)


def by_saving(path):
    selection = (
        rsiu.StreamingSelection.load(path, PROBLEM) if path.exists() else rsiu.StreamingSelection(PROBLEM, 20, rng=3)
    )
    for batch in BATCHES[selection.result.stages :]:
        selection.update(batch)
        selection.save(path)
    return selection.result


if __name__ == "__main__":
    by_saving(Path(sys.argv[1]) / "warm-up")
    os.environ["PAUSE"] = "0.001"
    for line in sys.stdin:
        way, name, seconds = line.split()
        if not (child := os.fork()):
            globals()[way](Path(sys.argv[1]) / name)
            os._exit(0)
        time.sleep(float(seconds))
        os.kill(child, 9)
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
