"""The sheet Settings, which holds what would otherwise be options."""

from typing import Any

from gpujit.errors import suggest
from gpujit.files.tables.cells import TRUTHS, Unclear, name_in
from gpujit.files.tables.headers import letters
from gpujit.files.tables.table import Table

LAYOUT = 1  # the version of the template
SETTINGS = {
    "Start": "When the plan begins, such as 2026-03-30 08:00. Leave it empty if times are plain numbers.",
    "Unit": "What durations, waits and costs count.",
    "Due time": "What a due date without a time of day means, such as 17:00. Empty is the midnight that begins it.",
    "Round the clock": "With yes, lateness and waits count nights and weekends too.",
    "Makespan cost": "For each unit of time until the last order is done.",
    "Idle cost": "For each unit of time that a machine waits before its last step.",
    "Setup cost": "For each unit of time in setups and changeovers. Without it, they are avoided only to save time.",
    "Now": "Nothing starts before this, unless it has a fixed start.",
    "Version": "Filled in by gpujit where names and numbers are meant exactly as they stand.",
    "Layout": "The version of this layout. Leave it as it is.",
}


def settings_in(table: Table | None) -> dict[str, Any]:
    """Return the settings by key, such as "due_time"."""
    found: dict[str, Any] = {}
    keys = {letters(name): name.lower().replace(" ", "_") for name in SETTINGS}
    if table is None or "value" not in table.position:
        return found
    for row, (name, cell) in enumerate(
        zip(table.names("setting"), table.column("value", lambda cell: cell), strict=True)
    ):
        if (key := keys.get(letters(name))) is None or key in found:
            table.refuse(
                row, "setting", "It is there twice." if key else f"There is no such setting. {suggest(name, SETTINGS)}"
            )
        if cell is not None:
            try:
                found[key] = _value(table, key, cell)
            except Unclear as complaint:
                table.refuse(row, "value", str(complaint))
    return found


def _value(table: Table, key: str, cell: Any) -> Any:
    if key == "round_the_clock":
        if name_in(cell).lower() not in TRUTHS:
            raise Unclear("It must be yes or no.")
        return TRUTHS[name_in(cell).lower()]
    if key == "layout" and table.spelling.number(cell) != LAYOUT:
        raise Unclear(f"This gpujit reads layout {LAYOUT}; a later one needs a newer gpujit.")
    is_number = key.endswith("_cost") or key == "version" or (key == "now" and table.spelling.moment(cell) is None)
    return table.spelling.number(cell) if is_number else name_in(cell)
