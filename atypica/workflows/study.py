"""All that an analysis is told when it plans its work."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from atypica.errors import InputError
from atypica.io.bids import EXPECTED_LAYOUT, Dataset, Scan
from atypica.io.participants import Participants, Value
from atypica.io.tables import column_key
from atypica.settings.common import Settings
from atypica.workflows.tasks import Plan


@dataclass(frozen=True)
class Study:
    """`models` has the checked folders under --model, by analysis."""

    settings: Settings
    dataset: Dataset
    participants: Participants
    models: Mapping[str, list[Path]]

    def scans_for(self, analysis: str, suffix: str, plan: Plan) -> list[Scan]:
        """The scans with this suffix. Visits without one are marked as skipped."""
        scans = self.dataset.with_suffix(suffix)
        if not scans:
            raise InputError(
                f"{self.dataset.root}: no {suffix} scan is selected, and {analysis} needs one. Check the labels "
                f"and filters, and that scans are named {EXPECTED_LAYOUT.replace('T1w', suffix)}."
            )
        for subject, session in self.dataset.lacking(suffix):
            plan.skip(analysis, subject, session, f"no {suffix} scan")
        return scans

    def saved_models(self, analysis: str) -> list[Path]:
        """Empty without --model."""
        if self.settings.model and not self.models.get(analysis):
            raise InputError(f"{self.settings.model}: holds no {analysis} model. Fit one with the group level.")
        return self.models.get(analysis, [])

    def group_of(self, scan: Scan) -> str | None:
        """`control`, `patient`, or None where the group column is empty."""
        selection = self.settings.selection
        if (cell := self.participants.text(scan, selection.group_column)) is None:
            return None
        return "control" if cell.casefold() in {label.casefold() for label in selection.control_label} else "patient"

    def doubtful_groups(self, scans: list[Scan]) -> list[str]:
        """A warning for each group name that is nearly a control's, since its people count as patients."""
        selection = self.settings.selection
        labels = [label.casefold() for label in selection.control_label]
        patients = (scan for scan in scans if self.group_of(scan) == "patient")
        names = sorted({str(self.participants.text(scan, selection.group_column)) for scan in patients})
        return [
            f"People in the group {name!r} count as patients. If they are controls, name it with --control-label."
            for name in names
            if get_close_matches(name.casefold(), labels, cutoff=0.7)
        ]

    def covariates(self, scans: list[Scan], names: tuple[str, ...] | None = None) -> dict[str, list[Value]]:
        """A column of values for each covariate: `names`, else those of --covariates, else age and sex."""
        if names is None:
            names = self.settings.selection.covariates
            if names is None:
                names = tuple(name for name in ("age", "sex") if self.participants.has(name))
            elif [name.casefold() for name in names] == ["none"]:
                names = ()
            for name in names:
                self.participants.require(name, "--covariates")
        return {column_key(name): self.participants.values(scans, name) for name in names}
