import json
import signal
import subprocess

import pytest

from support import COMMAND, lines_in, wait_until

SCRIPT = """#!/bin/sh
printf '%s|%s|%s\\n' "$#" "$1" "$2" >> calls
sleep "${PAUSE:-0}"
echo 'some chatter'
case "$1" in
  good) echo 0.9;;
  slow) sleep 60;;
  crash) echo boom >&2; exit 4;;
  mute) ;;
  *) echo 0.2;;
esac
"""
RANK = ["rank", "--tasks", "t1,t2", "--command", "./score.sh {expert} {task}", "--json"]


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    (tmp_path / "score.sh").write_text(SCRIPT)
    (tmp_path / "score.sh").chmod(0o755)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "calls"


def test_names_are_single_arguments_that_no_shell_sees(cli, calls, tmp_path):
    name = "a b, 'c'; touch hacked $(touch hacked) {task}"
    (tmp_path / "names.txt").write_text(f"{name}\ngood\n")
    code, output, progress = cli(*RANK, "--experts", "@names.txt", "--workers", 2)
    result = json.loads(output)
    assert (code, result["order"], result["queries"]) == (0, ["good", name], lines_in(calls))
    assert f"2|{name}|t1" in calls.read_text()
    assert not (tmp_path / "hacked").exists()
    assert "still in the race" in progress


@pytest.mark.parametrize(("ending", "code"), [("| cat", 2), ("2>&1", 2), ("'|' \"a;b\"", 0)])
def test_what_needs_a_shell_is_refused(cli, ending, code):
    command = "./score.sh {expert} {task} " + ending
    assert cli(*RANK, "--experts", "good,bad", "--command", command)[0] == code


def test_the_exit_code_tells_undecided_from_certified(cli):
    study = [*RANK, "--experts", "good,bad", "--journal", "j"]
    code, output, _ = cli(*study, "--budget", 4)
    assert (code, json.loads(output)["certified"]) == (3, False)
    other = [*study, "--command", "sh score.sh {expert} {task}"]
    assert "--same-scorer" in cli(*other)[2]
    assert cli(*other, "--same-scorer")[0] == 0


@pytest.mark.parametrize(
    ("expert", "cause"),
    [("slow", "timed out after 0.5 s"), ("crash", "code 4: boom"), ("mute", "must be a number")],
)
def test_a_failing_command_is_retried_and_then_reported(cli, calls, expert, cause):
    code, output, errors = cli(
        *RANK, "--experts", f"{expert},good", "--timeout", 0.5, "--retries", 1
    )
    assert (code, output, lines_in(calls)) == (1, "", 2)
    assert "failed 2 times" in errors
    assert cause in errors


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_killed_study_asks_again_only_for_what_was_in_flight(cli, calls, stop, monkeypatch):
    study = [*RANK, "--experts", "good,bad", "--workers", "3", "--delta", "1e-6"]
    whole = json.loads(cli(*study)[1])
    calls.unlink()
    monkeypatch.setenv("PAUSE", "0.3")
    with subprocess.Popen([*COMMAND, *study, "--journal", "j"], stderr=subprocess.PIPE) as running:
        wait_until(lambda: lines_in(calls) >= 10)
        running.send_signal(stop)
        assert b"Traceback" not in running.communicate(timeout=30)[1]
    assert running.returncode == (-stop if stop == signal.SIGKILL else 130)
    monkeypatch.delenv("PAUSE")
    assert json.loads(cli(*study, "--journal", "j")[1]) == whole
    assert lines_in(calls) <= whole["queries"] + 3
