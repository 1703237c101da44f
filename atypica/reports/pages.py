"""The person's and the group's page, put together from saved sections."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from atypica import __version__
from atypica.io.bids import natural_key
from atypica.reports.html import render
from atypica.reports.sections import Section

StatusRow = Mapping[str, str | None]


@dataclass
class Overview:
    """What the group page keeps of each person's sections."""

    sections: list[Section] = field(default_factory=list)

    def add(self, sections: Iterable[Section]) -> None:
        # Without the pictures: thousands of people must fit in memory.
        self.sections += [replace(section, html="") for section in sections]

    def quality_rows(self) -> list[dict[str, str | float]]:
        rows: dict[str | float, dict[str, str | float]] = {}
        for section in self.sections:
            if section.measures:
                rows.setdefault(section.measures["Scan"], {}).update(section.measures)
        return list(rows.values())


def in_order(sections: Iterable[Section]) -> list[Section]:
    return sorted(sections, key=lambda section: (section.order, natural_key(section.name)))


def methods_text(sections: Sequence[Section]) -> tuple[str, list[str]]:
    """The paragraph, with the anatomy first, and its references."""
    anatomy_first = sorted(sections, key=lambda section: (section.order < 90, section.order))
    sentences = dict.fromkeys(section.methods for section in anatomy_first if section.methods)
    opening = f"Images were processed with atypica {__version__}, built on Nipype (Gorgolewski et al. 2011)."
    return " ".join([opening, *sentences]), sorted({item for section in sections for item in section.references})


def person_page(person: str, sections: Sequence[Section], status: Sequence[StatusRow]) -> str:
    sections = in_order(sections)
    methods, references = methods_text(sections)
    return render("person.html", title=person, sections=sections, status=status, methods=methods, references=references)


def group_page(sections: Sequence[Section], people: Overview, status: Sequence[StatusRow], notes: Sequence[str]) -> str:
    sections = in_order(sections)
    methods, references = methods_text([*people.sections, *sections])
    headlines: dict[str, list[str]] = {str(row["participant_id"]): [] for row in status}
    for section in in_order(people.sections):
        headlines.setdefault(section.page, []).extend(filter(None, [section.headline, *section.warnings]))
    quality = people.quality_rows()
    return render(
        "group.html",
        title="Group",
        sections=sections,
        status=status,
        notes=[note for note in notes if not any(note in section.warnings for section in sections)],
        headlines={person: lines for person, lines in headlines.items() if person.startswith("sub-")},
        quality=quality,
        quality_columns=list(dict.fromkeys(column for row in quality for column in row)),
        methods=methods,
        references=references,
    )
