"""The dictionary form of an instance's parts, without the keys that have their default."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpujit.model import UNLIMITED, Job, Operation
from gpujit.model.keys import AMOUNT_KEYS, DUE_KEYS, JOB_KEYS, NEED_KEYS, OPERATION_KEYS, Data, Key, due_values, owners

_NOT_DUE = dict.fromkeys(DUE_KEYS)


def _listed(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_listed(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def written(part: Any, keys: Mapping[str, Key], **given: Any) -> Data:
    """Return a part's keys as the JSON format has them. The values are the part's attributes, unless they are given."""
    if "due" in keys:
        given |= due_values(part.due) if part.due else _NOT_DUE
    data = {}
    for name, key in keys.items():
        value = given[name] if name in given else getattr(part, name)
        if value is not None and (isinstance(value, np.ndarray) or value != key.default):
            data[name] = dict(_listed(value)) if name in ("hours", *NEED_KEYS, *AMOUNT_KEYS) else _listed(value)
    return data


def _operation_dict(step: Operation, job: Job) -> Data:
    family = None if step.family == job.name else step.family
    stability = None if step.planned_start is None else step.stability_cost
    return written(step, OPERATION_KEYS, family=family, stability_cost=stability)


def job_dict(job: Job) -> Data:
    return written(job, JOB_KEYS, operations=[_operation_dict(step, job) for step in job.operations])


def format_version(data: Data) -> int:
    """Return the first version of the file format that has all of a dictionary's keys."""
    has_choices = any(isinstance(step["machine"], list) for job in data["jobs"] for step in job["operations"])
    has_unlimited = any(machine.get("count") == UNLIMITED for machine in data.get("machines", ()))
    return max(
        1 + has_choices,
        4 * has_unlimited,
        *(keys[name].version for parts, keys in owners(data) for name in set().union(*parts)),
    )
