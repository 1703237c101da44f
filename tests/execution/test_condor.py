import json
import shlex
import sys

import pytest

from tests.execution import condor_stand_in
from tests.execution.toy import Lab

pytest.importorskip("htcondor2")
BOTH = pytest.mark.parametrize("plugin", ["Condor", "CondorDAGMan"])


def lab_with_pool(folder, **scans):
    lab, pool = Lab(folder / "it's a $(lab) é", **scans), condor_stand_in.install(folder / "pool")
    lab.path.append(str(pool))
    return lab, pool


@BOTH
def test_submit_files_parse_and_a_bad_scan_costs_only_itself(tmp_path, plugin):
    lab, pool = lab_with_pool(tmp_path, a="fine", b="bad")
    wrapper = tmp_path / "node python"
    wrapper.write_text(f'#!/bin/sh\ntouch "$0.used"\nexec {shlex.quote(sys.executable)} "$@"\n')
    wrapper.chmod(0o755)
    flags = [
        "--plugin",
        plugin,
        "--account",
        "lab",
        "--omp-nthreads",
        "2",
        "--job-python",
        shlex.quote(str(wrapper)),
    ]
    code, output = lab.run("group", *flags, "--scheduler-args", "priority=5")

    assert (code if plugin == "Condor" else int((pool / "outcome").read_text())) == 1, output
    assert lab.states() == {"a": "done", "b": "failed"}
    assert lab.model() == ["a: fine at 2"]
    assert (lab.out / "group.html").exists()
    assert (tmp_path / "node python.used").exists()
    first = json.loads((pool / "submitted.jsonl").read_text().splitlines()[0])
    wanted = {"request_memory": "871", "request_cpus": "2", "accounting_group": "lab", "priority": "5"}
    assert wanted.items() <= first.items()


@BOTH
def test_a_refused_submission_is_heard(tmp_path, plugin):
    lab, pool = lab_with_pool(tmp_path, a="fine")
    (pool / "refuse").touch()
    code, output = lab.run("participant", "--plugin", plugin)
    assert code == 1
    assert "sub-a_T1w: step prepare did not finish: condor_submit" in output
    assert "Failed to connect" in lab.status()["a"][1]


def test_a_held_job_is_removed_and_reported(tmp_path):
    lab, pool = lab_with_pool(tmp_path, a="fine")
    (pool / "hold").touch()
    assert lab.run("participant", "--plugin", "Condor")[0] == 1
    assert "held" in lab.status()["a"][1]
    assert not list(pool.glob("*.job"))
