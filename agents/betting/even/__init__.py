"""`betting` on even rounds. The verdicts in journals of format 1 rest on exactly these bets."""
