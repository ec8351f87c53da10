"""What a problem can have. Each engine, method, part and bound lists the features that it handles.

It runs only on problems that have no others. A new feature joins none of the groups here, so at first all refuse it.
"""

from collections.abc import Set
from enum import Enum
from typing import TypeAlias


class Feature(Enum):
    """Something that a problem can have. The value is its name in a refusal."""

    MACHINES = "several machines"
    ROUTES = "jobs of several operations"
    CHOICES = "a choice of machines"
    RELEASES = "releases"
    SETUPS = "setups"
    DEADLINES = "a deadline or fixed_start"
    MIN_WAITS = "min_wait"
    MAX_WAITS = "max_wait"
    LOTS = "transfer_lots"
    PAUSED_LOTS = "transfer_lots together with own hours or unpausable work"
    ASSEMBLIES = "after"
    CALENDARS = "machines' own hours or unpausable work"
    STRETCHES = "stretches of a calendar to choose from"
    TARDINESS = "costs of being late"
    EARLINESS = "costs of being early"
    HOLDING = "holding_cost"
    POWERS = "tardiness_exponent"
    LINKS = "links"
    MAKESPAN = "makespan_cost"
    IDLE = "idle_cost"
    BEGUN_SETUPS = "idle_cost together with a setup that has begun"
    MACHINE_COSTS = "setup_cost, processing_cost, or idle_cost beside an unlimited machine"
    LATE_FEES = "late_fee"
    REJECTION = "rejection_cost"
    MATERIALS = "materials"
    RESOURCES = "needs or setup_needs"
    LOADS = "capacity"
    UNLIMITED = "an unlimited machine"  # Most methods see a machine of its own for each operation instead.
    UNDER_WAY = "makespan_cost together with work that is under way"


Features: TypeAlias = Set[Feature]

LINEAR_COSTS = frozenset({Feature.TARDINESS, Feature.EARLINESS, Feature.MAKESPAN, Feature.IDLE})
ONE_MACHINE = frozenset({Feature.RELEASES, Feature.SETUPS, Feature.DEADLINES}) | LINEAR_COSTS
JOB_SHOP = ONE_MACHINE | {Feature.MACHINES, Feature.ROUTES, Feature.HOLDING, Feature.BEGUN_SETUPS, Feature.UNDER_WAY}
TIES = frozenset({Feature.MIN_WAITS, Feature.MAX_WAITS, Feature.LOTS, Feature.ASSEMBLIES})
FLEXIBLE_SHOP = JOB_SHOP | TIES | {Feature.CHOICES, Feature.POWERS, Feature.LINKS, Feature.MACHINE_COSTS}
SHARING = frozenset({Feature.RESOURCES, Feature.LOADS, Feature.UNLIMITED})
DECISIONS = frozenset({Feature.LATE_FEES, Feature.REJECTION, Feature.MATERIALS})  # The flow needs them made for it.
ANY_SHOP = FLEXIBLE_SHOP | SHARING | DECISIONS | {Feature.CALENDARS, Feature.PAUSED_LOTS}  # The builder knows it all.
REGULAR = (ANY_SHOP | {Feature.STRETCHES}) - {
    Feature.EARLINESS,
    Feature.HOLDING,
    Feature.LINKS,
    Feature.MAX_WAITS,
}


def in_words(features: Features) -> str:
    *others, last = (feature.value for feature in Feature if feature in features)
    return f"{', '.join(others)} and {last}" if others else last
