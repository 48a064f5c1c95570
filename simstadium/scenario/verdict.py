"""The verdict that `fit` passes on its own work, which the scenario keeps."""

from typing import Literal

from pydantic import Field

from simstadium.files.documents import Section

Grade = Literal["sound", "weak", "unsound"]
GRADES: tuple[Grade, ...] = ("sound", "weak", "unsound")

_MEANINGS = {
    "sound": "it passed every check",
    "weak": "treat any gain as a rough guide",
    "unsound": "do not set prices by it",
}


class Finding(Section):
    """What one check of a fit found, and what would mend it. A sound one has no `remedy`."""

    check: str = ""
    grade: Grade
    reason: str
    remedy: str = ""

    def __str__(self) -> str:
        return f"{self.reason} {self.remedy}".strip()


class Verdict(Section):
    """Whether a fit is good enough to set prices by, and why.

    Attributes
    ----------
    grade : {"sound", "weak", "unsound"}
        The worst grade of any finding.
    findings : list of Finding
        Each `check` with its `grade`, its `reason` and any `remedy`, from the worst down.
    warnings : list of str
        The fit's warnings.

    Examples
    --------
    >>> from simstadium.scenario import Verdict
    >>> finding = {"grade": "weak", "reason": "There is one season.", "remedy": "Add another."}
    >>> verdict = Verdict(grade="weak", findings=[finding])
    >>> verdict.headline, verdict.reasons
    ('The fit is weak: treat any gain as a rough guide.', ['There is one season. Add another.'])
    """

    grade: Grade
    findings: list[Finding] = Field(default=[])
    warnings: list[str] = Field(default=[])

    @property
    def headline(self) -> str:
        """One sentence with the grade and what it means."""
        return f"The fit is {self.grade}: {_MEANINGS[self.grade]}."

    @property
    def reasons(self) -> list[str]:
        """Every finding's reason, followed by its remedy."""
        return [str(finding) for finding in self.findings]

    @property
    def faults(self) -> list[Finding]:
        """The findings that are not sound."""
        return [finding for finding in self.findings if finding.grade != "sound"]
