"""MaScLib's problems of one machine on which jobs may be left out (Nuijten et al. 2003; Thevenin et al. 2015)."""

from collections import defaultdict
from fractions import Fraction
from typing import Any

from gpujit.files.literature.reader import Data, Reader
from gpujit.model.numbers import exact, plain

WORDS = "NAME", "PERFORMED_STATUS", "TYPE", "CRITERION"
ONLY = {"CAPACITY": 1, "REQUIRED_CAPACITY": 1, "RESOURCE_ID": 0, "MODE_ID": 0, "TYPE": "End", "WEIGHT": 1}
ONLY |= {"UNPERFORMED_SETUP_TIME": 0, "UNPERFORMED_SETUP_COST": 0, "SETUP_MATRIX_ID": 0}


def words(text: str) -> str:
    return text.replace(",", " ")


def _sections(reader: Reader) -> dict[str, list[Data]]:
    """Return the rows of each section.

    The line `X|NAMES` names the columns of the rows `X`. Each row also gets its `line`.
    """
    names, sections = dict[str, list[str]](), defaultdict[str, list[Data]](list)
    for width in reader.widths:
        section, _, part = reader.word("a section").partition("|")
        if part or section.startswith("ILOG_"):
            cells = [reader.word("") for _ in range(width - 1)]
            names |= {section: cells} if part == "NAMES" else {}
            continue
        if len(names.get(section, ())) != width - 1:
            reader.fail(f"this row does not have the columns that a line {section}|NAMES above it lists.")
        row: dict[str, Any] = {
            name: reader.word(name) if name in WORDS else reader.number(name) for name in names[section]
        }
        for name in (name for name in row if row[name] != ONLY.get(name, row[name])):
            reader.fail(f"{name} is {row[name]}. Only files in which it is {ONLY[name]} can be read.")
        sections[section].append(row | {"line": reader.line})
    return sections


def _machine(reader: Reader, sections: dict[str, list[Data]]) -> Data:
    rows = {(row["FROM_STATE"], row["TO_STATE"]): row for row in sections["SETUP_MATRIX"]}
    rates = {
        Fraction(exact(row["SETUP_COST"])) / (exact(row["SETUP_TIME"]) or Fraction(1, 10**9))
        for row in rows.values()
        if row["SETUP_COST"] or row["SETUP_TIME"]
    }
    if len(rates) > 1:
        reader.fail("the costs of its setups are not one multiple of their times, which gpujit cannot state.")
    states, first = sorted({state for state, _ in rows}), sections["RESOURCE"][0]["INITIAL_SETUP_STATE"]
    setup = [[rows[before, after]["SETUP_TIME"] for after in states] for before in (*states, first)]
    return {
        "name": "machine",
        "families": states,
        "setup": setup[:-1],
        "initial_setup": setup[-1],
        "setup_cost": plain(max(rates, default=0)),
    }


def masclib(reader: Reader) -> Data:
    """Read one problem. As in the studies of these problems, the files' earliness costs do not count."""
    sections, jobs = _sections(reader), []
    try:
        modes, dues = ({row["ACTIVITY_ID"]: row for row in sections[name]} for name in ("MODE", "DUE_DATE"))
        opens = max(row["START_MIN"] for row in sections["MODEL"] + sections["RESOURCE"])
        for activity in sections["ACTIVITY"]:
            mode, due = modes[activity["ACTIVITY_ID"]], dues[activity["ACTIVITY_ID"]]
            work, is_optional = mode["PROCESSING_TIME"], activity["PERFORMED_STATUS"] != "Performed"
            step = {"duration": work, "processing_cost": mode["MODE_COST"], "family": activity.get("SETUP_STATE")}
            job = {"name": activity["ACTIVITY_ID"], "operations": [step], "due": due["DUE_TIME"]}
            job |= {
                "release": max(opens, mode["START_MIN"], mode["END_MIN"] - work),
                "deadline": min(mode["END_MAX"], mode["START_MAX"] + work),
            }
            job |= {
                "tardiness_cost": due["TARDINESS_VARIABLE_COST"],
                "rejection_cost": mode["UNPERFORMED_COST"] if is_optional else None,
            }
            jobs.append(job)
            reader.job_lines.append(mode["line"])
        return {"jobs": jobs, "machines": [_machine(reader, sections)] if sections["SETUP_MATRIX"] else None}
    except (KeyError, IndexError, ValueError) as missing:
        reader.fail(f"the file ends without a row or a column that it needs ({missing}).")
