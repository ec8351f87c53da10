"""The dictionary of an instance without some of its operations."""

from collections.abc import Container
from typing import Any


def without(data: dict[str, Any], numbers: Container[int]) -> dict[str, Any]:
    """Jobs with no operation left go too, and so do the links and the `after` that name what is gone."""
    new: dict[tuple[str, int], list[Any]] = {}
    jobs, first = [], 0
    for job in data["jobs"]:
        kept = [k for k in range(len(job["operations"])) if first + k not in numbers]
        new |= {(job["name"], old): [job["name"], k] for k, old in enumerate(kept)}
        jobs += [{**job, "operations": [dict(job["operations"][k]) for k in kept]}] * bool(kept)
        first += len(job["operations"])
    names = {job["name"] for job in jobs}
    for owner in (owner for job in jobs for owner in (job, *job["operations"]) if "after" in owner):
        entries = (each in names and each if isinstance(each, str) else new.get(tuple(each)) for each in owner["after"])
        owner["after"] = [entry for entry in entries if entry]
    links = ({**link, **{end: new.get(tuple(link[end])) for end in ("from", "to")}} for link in data.get("links", []))
    return {**data, "jobs": jobs, "links": [link for link in links if link["from"] and link["to"]]}
