"""The progress bar: scans done, and time left by the jobs' measured costs."""

import sys
from collections import Counter
from typing import Any

from tqdm import tqdm

from atypica.execution.jobs import job_of, scan_labels


class Progress:
    """A Nipype status callback. In a log file it prints a line now and then, and does not redraw."""

    def __init__(self, graph: Any) -> None:
        jobs = [job_of(node) for node in graph]
        self._left = Counter(label for job in jobs for label in scan_labels(job))
        self._begun: set[str] = set()
        terminal = sys.stderr.isatty()
        self._bar = tqdm(
            total=sum(round(600 * job.minutes) + 1 for job in jobs),
            desc=self._describe(),
            bar_format="{desc} |{bar:24}| {percentage:3.0f}% in {elapsed}, {remaining} left"
            + ("" if terminal else "\n"),
            mininterval=0.2 if terminal else 30,
            maxinterval=float("inf"),
            miniters=1,
            smoothing=0,
        )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def __call__(self, node: Any, status: str) -> None:
        if status != "start":
            job = job_of(node)
            self._left.subtract(scan_labels(job))
            self._begun |= scan_labels(job)
            self._bar.set_description_str(self._describe(), refresh=False)
            self._bar.update(round(600 * job.minutes) + 1)

    def _describe(self) -> str:
        done = sum(count == 0 for count in self._left.values())
        prepared = f"{len(self._begun)} prepared, " if len(self._begun) > done else ""
        return f"Scans: {prepared}{done}/{len(self._left)} done"
