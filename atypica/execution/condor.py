"""Condor and CondorDAGMan, by plain submit files. Every node must see the input, output and work folders."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import networkx as nx
from nipype.pipeline.plugins import CondorDAGManPlugin, CondorPlugin

from atypica.errors import ToolError
from atypica.execution.batch import STUCK, Polling, Scheduler, call, write_script
from atypica.execution.jobs import job_of, requested_mb, requested_minutes
from atypica.io.files import write_text

_REMOVED, _COMPLETED, _HELD = "3", "4", "5"
_ENDINGS = {_REMOVED: "was removed", _COMPLETED: "ended without its results", _HELD: f"{STUCK} (it is held)"}


class HTCondor(Scheduler):
    def describe(self, node: Any) -> Path:
        """Write the submit file. Its names are relative and our own, so none needs quoting."""
        job, execution = job_of(node), self.execution
        script = write_script(node, self.folder, execution)
        lines = [
            "universe = vanilla",
            f"executable = {script.name}",
            f"output = {node.name}.out",
            f"error = {node.name}.log",
            f"log = {node.name}.events",
            "should_transfer_files = NO",
            "notification = Never",
            f"request_cpus = {job.threads}",
            f"request_memory = {requested_mb(job)}",
            f"allowed_execute_duration = {60 * requested_minutes(job)}",
            # A held job would keep a DAG waiting for ever.
            f"periodic_remove = JobStatus == {_HELD}",
            *([f"accounting_group = {execution.account}"] if execution.account else []),
            # Last, since the last value wins.
            *filter(None, map(str.strip, re.split(r"[;\n]", execution.scheduler_args))),
            "queue",
        ]
        return write_text(self.folder / f"{node.name}.submit", "\n".join(lines) + "\n")

    def submit(self, node: Any) -> int:
        answer = call(["condor_submit", "-terse", self.describe(node).name], self.folder)
        if not (cluster := re.search(r"^(\d+)\.\d+ - ", answer, re.MULTILINE)):
            raise ToolError(f"condor_submit gave no job number ({answer.strip()})")
        return int(cluster[1])

    def states(self) -> dict[int, str | None]:
        answer = call(["condor_q", "-af", "ClusterId", "JobStatus"], self.folder)
        rows = re.findall(r"^\s*(\d+)\s+(\d+)\s*$", answer, re.MULTILINE)
        return {int(cluster): _ENDINGS.get(status) for cluster, status in rows}

    def cancel(self, jobs: Sequence[int]) -> None:
        with suppress(ToolError):
            call(["condor_rm", *map(str, jobs)], self.folder)


class Condor(Polling, CondorPlugin):
    scheduler_type = HTCondor


class CondorDAGMan(CondorDAGManPlugin):
    """Submits one DAG and returns. Its last node writes the reports, and its exit code is the DAG's outcome."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        condor = HTCondor(self.plugin_args["execution"], self.plugin_args["folder"])
        *work, last = nx.topological_sort(graph)
        # DAGMan drops the children of a failed node, unless a POST script succeeds in its place.
        write_text(condor.folder / "carry_on.sh", "#!/bin/sh\nexit 0\n").chmod(0o755)
        lines = []
        for node in work:
            lines += [f"JOB {node.name} {condor.describe(node).name}", f"SCRIPT POST {node.name} carry_on.sh"]
            if parents := [parent.name for parent in graph.predecessors(node)]:
                lines.append(f"PARENT {' '.join(parents)} CHILD {node.name}")
        lines.append(f"FINAL {last.name} {condor.describe(last).name}")
        dag = write_text(condor.folder / "atypica.dag", "\n".join(lines) + "\n")
        call(["condor_submit_dag", dag.name], condor.folder)
