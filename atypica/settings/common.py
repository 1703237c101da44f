"""The settings that every analysis shares."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

from atypica.settings.options import between, option

PLUGINS = ("MultiProc", "Linear", "SLURM", "SLURMGraph", "Condor", "CondorDAGMan")
DEFAULT_ALPHA = 0.05
THREAD_VARIABLES = (
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
)


@dataclass(frozen=True)
class Selection:
    """Which scans, and what is known about the people"""

    participant_label: tuple[str, ...] = option((), "only these people", nargs="+", metavar="LABEL")
    session_label: tuple[str, ...] = option((), "only these sessions", nargs="+", metavar="LABEL")
    bids_filter_file: Path | None = option(
        None,
        'JSON of BIDS entities to keep, such as {"t1w": {"acquisition": "mprage"}}',
        type=Path,
        metavar="FILE",
    )
    group_column: str = option("group", "the column of participants.tsv that tells controls", metavar="NAME")
    control_label: tuple[str, ...] = option(
        ("control", "hc", "cn", "healthy"),
        "the values that mean a control, in any case",
        nargs="+",
        metavar="VALUE",
    )
    label_column: str | None = option(None, "the column that classifiers learn", metavar="NAME")
    covariates: tuple[str, ...] | None = option(
        None,
        "columns to adjust for, or 'none' (default: age and sex, where present)",
        nargs="+",
        metavar="NAME",
    )


@dataclass(frozen=True)
class Headers:
    """Images whose headers leave left and right in doubt"""

    assume_orientation: str | None = option(
        None,
        "where the voxel axes point in images with no qform or sform, such as RAS or LPI",
        metavar="AXES",
    )
    trust_header: str | None = option(
        None, "which to believe when qform and sform disagree", choices=("sform", "qform")
    )


@dataclass(frozen=True)
class Preprocessing:
    """Anatomy (a saved model brings its own)"""

    brain_extraction: str = option(
        "auto",
        "auto: FSL where installed; none: already extracted",
        choices=("auto", "fsl", "builtin", "none"),
    )
    registration: str = option("greedy", "the non-linear engine", choices=("greedy", "ants"))
    resolution: float = option(2.0, "voxel size of the template grid", type=between(1, 4), metavar="MM")
    # Not compared, so that a change to it does not outdate the registration.
    segmentation: str = option(
        "auto", "of tissues; auto: FAST where FSL is", compare=False, choices=("auto", "atropos", "fast")
    )
    template: Path | None = option(
        None,
        "a brain-only T1w template of your own (default: ICBM152 2009a symmetric)",
        type=Path,
        metavar="FILE",
    )


@dataclass(frozen=True)
class Execution:
    """Where and how to run"""

    plugin: str = option("MultiProc", "the Nipype plugin", choices=PLUGINS)
    nprocs: int | None = option(
        None,
        "cores for all local jobs together (default: all allowed)",
        type=between(1, inf, int),
        metavar="N",
    )
    omp_nthreads: int = option(1, "threads for each job", type=between(1, inf, int), metavar="N")
    mem_gb: float | None = option(
        None,
        "memory for all local jobs together (default: 90 %% of that allowed)",
        type=between(0.1, inf),
        metavar="N",
    )
    work_dir: Path | None = option(None, "scratch folder (default: OUTPUT_DIR/.work)", type=Path, short="-w")
    partition: str | None = option(None, "SLURM partition", metavar="NAME")
    account: str | None = option(None, "SLURM account or HTCondor accounting group", metavar="NAME")
    scheduler_args: str = option(
        "", "more for sbatch (--scheduler-args='--qos=long') or a submit file ('priority=5')", metavar="TEXT"
    )
    job_python: str | None = option(
        None, "the command that starts Python on a compute node (default: this Python)", metavar="COMMAND"
    )
    max_jobs: int = option(200, "most jobs queued at once by SLURM and Condor", type=between(1, inf, int), metavar="N")
    dry_run: bool = option(False, "check everything and list the work, but write nothing", action="store_true")
    reports_only: bool = option(False, "write status.tsv and the reports from what exists", action="store_true")


@dataclass(frozen=True)
class Settings:
    """All that one command was asked. `options` holds each analysis's own settings, by its name."""

    bids_dir: Path
    output_dir: Path
    level: str
    analyses: tuple[str, ...]
    model: Path | None
    seed: int
    alpha: float
    selection: Selection
    headers: Headers
    preprocessing: Preprocessing
    execution: Execution
    options: Mapping[str, Any]
    # The names of the settings that were typed, as against defaults.
    given: frozenset[str] = frozenset()

    @property
    def work_dir(self) -> Path:
        return self.execution.work_dir or self.output_dir / ".work"
