"""The dictionary of an instance without some of its operations."""

from collections.abc import Container, Iterable
from itertools import groupby
from typing import Any


def without(data: dict[str, Any], numbers: Container[int]) -> dict[str, Any]:
    return only(data, (k for k in range(sum(len(job["operations"]) for job in data["jobs"])) if k not in numbers))


def only(data: dict[str, Any], numbers: Iterable[int]) -> dict[str, Any]:
    """Return the instance with only these operations.

    Jobs with none go, and so do the links and `after` that name them.
    """
    steps = [(position, index) for position, job in enumerate(data["jobs"]) for index in range(len(job["operations"]))]
    new: dict[tuple[str, int], list[Any]] = {}
    jobs = []
    for position, own in groupby(map(steps.__getitem__, numbers), lambda step: step[0]):
        job, kept = data["jobs"][position], [index for _, index in own]
        new |= {(job["name"], old): [job["name"], k] for k, old in enumerate(kept)}
        jobs.append({**job, "operations": [dict(job["operations"][k]) for k in kept]})
    names = {job["name"] for job in jobs}
    for owner in (owner for job in jobs for owner in (job, *job["operations"]) if "after" in owner):
        entries = (each in names and each if isinstance(each, str) else new.get(tuple(each)) for each in owner["after"])
        owner["after"] = [entry for entry in entries if entry]
    links = ({**link, **{end: new.get(tuple(link[end])) for end in ("from", "to")}} for link in data.get("links", []))
    return {**data, "jobs": jobs, "links": [link for link in links if link["from"] and link["to"]]}
