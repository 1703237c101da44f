"""HTCondor's four commands without a pool. Submit files go through HTCondor's own parser, and jobs really run."""

import graphlib
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

COMMANDS = ("condor_submit", "condor_q", "condor_rm", "condor_submit_dag")
# From the manual of condor_submit. Its parser takes any unknown name for a macro, so a misspelling would pass.
KNOWN = {
    "universe", "executable", "output", "error", "log", "should_transfer_files", "notification", "request_cpus",
    "request_memory", "allowed_execute_duration", "periodic_remove", "accounting_group", "priority",
}  # fmt: skip


def install(folder):
    folder.mkdir(parents=True)
    for name in COMMANDS:
        (folder / name).write_text(
            f'#!/bin/sh\nexec {shlex.join([sys.executable, __file__, str(folder), name])} "$@"\n'
        )
        (folder / name).chmod(0o755)
    return folder


def parse(path):
    os.environ["CONDOR_CONFIG"] = "ONLY_ENV"
    import classad2
    import htcondor2

    submit = htcondor2.Submit(Path(path).read_text())
    description = dict(submit.items())
    assert description.keys() <= KNOWN, description.keys() - KNOWN
    assert submit.getQArgs() == ""
    for name in "periodic_remove", "request_cpus", "request_memory", "allowed_execute_duration":
        classad2.ExprTree(description[name])
    return description


def launch(state, path):
    job = parse(path)
    with (state / "submitted.jsonl").open("a") as submitted:
        submitted.write(json.dumps(job) + "\n")
    # Without getenv a job gets an empty environment.
    with Path(job["output"]).open("w") as out, Path(job["error"]).open("w") as error:
        return subprocess.Popen([Path(job["executable"]).resolve()], env={}, stdout=out, stderr=error)


def condor_submit(state, terse, path):
    assert terse == "-terse"
    if (state / "hold").exists():
        number = 1
        (state / "1.job").write_text("held")
    else:
        number = launch(state, path).pid
        (state / f"{number}.job").write_text("running")
    print(f"{number}.0 - {number}.0")


def condor_q(state, *arguments):
    import psutil

    assert arguments == ("-af", "ClusterId", "JobStatus")
    for path in state.glob("*.job"):
        try:
            if path.read_text() == "held":
                print(path.stem, 5)
            elif psutil.Process(int(path.stem)).status() != psutil.STATUS_ZOMBIE:
                print(path.stem, 2)
        except psutil.NoSuchProcess:
            pass


def condor_rm(state, *numbers):
    for number in numbers:
        (state / f"{number}.job").unlink()


def condor_submit_dag(state, path):
    """Runs the DAG at once by DAGMan's rules, and leaves its outcome in a file."""
    lines = [line.split() for line in Path(path).read_text().splitlines()]
    assert {words[0] for words in lines} <= {"JOB", "SCRIPT", "PARENT", "FINAL"}
    files = {words[1]: words[2] for words in lines if words[0] == "JOB"}
    posts = {words[2]: words[3] for words in lines if words[:2] == ["SCRIPT", "POST"]}
    parents = {name: [] for name in files} | {words[-1]: words[1:-2] for words in lines if words[0] == "PARENT"}
    failed = set()
    for name in graphlib.TopologicalSorter(parents).static_order():
        if failed & set(parents[name]):
            failed.add(name)
            continue
        code = launch(state, files[name]).wait()
        if subprocess.run([Path(posts[name]).resolve()]).returncode if name in posts else code:
            failed.add(name)
    (final,) = (words[2] for words in lines if words[0] == "FINAL")
    (state / "outcome").write_text(str(launch(state, final).wait()))


if __name__ == "__main__":
    folder, command, *rest = sys.argv[1:]
    if Path(folder, "refuse").exists():
        sys.exit("ERROR: Failed to connect to local queue manager")
    globals()[command](Path(folder), *rest)
