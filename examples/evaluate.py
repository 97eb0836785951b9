"""A stand-in for your evaluation script: `python evaluate.py EXPERT TASK` prints one score.

It draws one of the cell's rows from results.csv.
"""

import csv
import random
import sys
from pathlib import Path

with Path(__file__).with_name("results.csv").open() as file:
    rows = [row for row in csv.DictReader(file) if [row["expert"], row["task"]] == sys.argv[1:]]
print(random.choice(rows)["score"])
