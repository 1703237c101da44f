"""SLURM and SLURMGraph: resources reach sbatch, refusals are heard, and a failure holds nothing up."""

import os
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import networkx as nx
from nipype.pipeline.plugins import SLURMGraphPlugin, SLURMPlugin

from atypica.errors import ToolError
from atypica.execution.batch import CHECK_FLAGS, STUCK, Polling, Scheduler, call, write_script
from atypica.execution.jobs import job_of, requested_mb, requested_minutes

_ENDINGS = {
    "COMPLETED": "ended without its results",
    "FAILED": "failed",
    "CANCELLED": "was cancelled",
    "TIMEOUT": "ran out of time: give more with --scheduler-args=--time=MINUTES",
    "OUT_OF_MEMORY": "ran out of memory: give more with --scheduler-args=--mem=SIZE",
    "NODE_FAIL": "lost its node",
    "BOOT_FAIL": "lost its node",
    "PREEMPTED": "was pre-empted",
    "DEADLINE": "missed its deadline",
}
_BEYOND_PARTITION = "it asks for more time, memory or nodes than its partition allows"
# Reasons for pending that time will not cure. Until the scheduler has looked at a job that is over any of a
# partition's limits, SLURM gives PartitionConfig for it.
_HOPELESS = {
    "PartitionConfig": _BEYOND_PARTITION,
    "PartitionTimeLimit": _BEYOND_PARTITION,
    "PartitionNodeLimit": _BEYOND_PARTITION,
    "BadConstraints": "no node meets its constraints",
    "InvalidAccount": "its account is not valid",
    "InvalidQOS": "its QOS is not valid",
}


class Slurm(Scheduler):
    def submit(self, node: Any, after: Sequence[int] = ()) -> int:
        job, execution = job_of(node), self.execution
        script = write_script(node, self.folder, execution)
        extra = shlex.split(execution.scheduler_args)
        command = ["sbatch", "--parsable", f"--job-name=atypica-{node.name}", f"--output={node.name}.log"]
        command += [f"--cpus-per-task={job.threads}", f"--time={requested_minutes(job)}"]
        # sbatch refuses --mem beside --mem-per-cpu. For all else the last value wins, which is the user's.
        if not any(argument.startswith("--mem-per") for argument in extra):
            command.append(f"--mem={requested_mb(job)}M")
        command += [f"--{name}={value}" for name in ("partition", "account") if (value := getattr(execution, name))]
        if after:
            command += [f"--dependency=afterany:{':'.join(map(str, after))}", "--kill-on-invalid-dep=yes"]
        answer = call([*command, *extra, script.name], self.folder)
        if not (number := re.search(r"^(?:Submitted batch job )?(\d+)\b", answer, re.MULTILINE)):
            raise ToolError(f"sbatch gave no job number ({answer.strip()})")
        return int(number[1])

    def states(self) -> dict[int, str | None]:
        command = [
            "squeue",
            "--noheader",
            "--all",
            "--states=all",
            f"--user={os.getuid()}",
            "--format=%A %T %r",
        ]
        states: dict[int, str | None] = {}
        for number, state, reason in re.findall(r"^\s*(\d+) (\w+) ?(.*)$", call(command, self.folder), re.MULTILINE):
            if state == "PENDING" and reason in _HOPELESS:
                states[int(number)] = f"{STUCK}: {_HOPELESS[reason]} ({reason}). {CHECK_FLAGS}"
            else:
                states[int(number)] = _ENDINGS.get(state)
        return states

    def cancel(self, jobs: Sequence[int]) -> None:
        with suppress(ToolError):
            call(["scancel", *map(str, jobs)], self.folder)


class SLURM(Polling, SLURMPlugin):
    scheduler_type = Slurm


class SLURMGraph(SLURMGraphPlugin):
    """Submits every job at once, each after those before it have ended in any way, and returns."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        slurm = Slurm(self.plugin_args["execution"], self.plugin_args["folder"])
        numbers: dict[Any, int] = {}
        try:
            for node in nx.topological_sort(graph):
                numbers[node] = slurm.submit(node, [numbers[earlier] for earlier in graph.predecessors(node)])
        except BaseException:
            # Half a graph would never reach its reports.
            if numbers:
                slurm.cancel(list(numbers.values())[::-1])
            raise
