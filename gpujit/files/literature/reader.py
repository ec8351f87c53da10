"""The pieces that benchmark formats are made of."""

from typing import Any

from gpujit.files.literature.tokens import Tokens
from gpujit.model.limits import MAX_OPERATIONS

Data = dict[str, Any]


class Reader(Tokens):
    """Reads the pieces of a benchmark file, and remembers the line of each job for messages about its values."""

    def __init__(self, text: str, path: str) -> None:
        super().__init__(text, path)
        self.job_lines: list[int] = []

    def job(self, operations: list[Data], **keys: Any) -> Data:
        self.job_lines.append(self.line)
        return {"operations": operations, **keys}

    def duration(self) -> Data:
        return {"duration": self.number("a duration", 0)}

    def operation(self, machines: int) -> Data:
        return {"machine": self.whole("a machine", 0, machines - 1), **self.duration()}

    def costs(self) -> Data:
        return {
            "earliness_cost": self.number("an earliness cost", 0),
            "tardiness_cost": self.number("a tardiness cost", 0),
        }

    def due(self) -> Data:
        return {"due": self.number("a due date"), **self.costs()}

    def jobs(self, most: int = MAX_OPERATIONS) -> int:
        return self.whole("the number of jobs", 1, most)

    def shape(self) -> tuple[int, int]:
        jobs = self.jobs()
        return jobs, self.whole("the number of machines", 1, MAX_OPERATIONS)

    def weighted_tardiness(self, count: int, *headings: tuple[str, ...]) -> list[Data]:
        """Read all the durations, then all the weights, then all the due dates."""
        jobs = [self.job([self.duration()]) for _ in range(count)]
        self.expect(*headings[0])
        for job in jobs:
            job["tardiness_cost"] = self.number("a weight", 0)
        self.expect(*headings[1])
        for job in jobs:
            job["due"] = self.number("a due date")
        return jobs
