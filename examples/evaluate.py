"""A stand-in for your evaluation script: `python evaluate.py EXPERT TASK SEED` prints one score.

It draws one of the cell's rows from results.csv. The seed must come from the caller: one that is
set here would give every repeat the same score.
"""

import csv
import random
import sys
from pathlib import Path

with Path(__file__).with_name("results.csv").open() as file:
    rows = [row for row in csv.DictReader(file) if [row["expert"], row["task"]] == sys.argv[1:3]]
print(random.Random(sys.argv[3] if len(sys.argv) > 3 else None).choice(rows)["score"])
