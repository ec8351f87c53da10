"""One short report on a GPU, in Markdown, to paste into a bug tracker."""

from collections.abc import Sequence
from typing import Any

Row = dict[str, Any]


def _table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> list[str]:
    return [f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows)] + [""]


def _rates(rows: list[Row]) -> list[list[object]]:
    """Run each benchmark on all CPU cores, and on the GPU."""
    cases: dict[tuple[str, ...], dict[str, Row]] = {}
    for row in rows:
        move = f"batch of {row['batch']:,}" if row["batch"] else row["move"]
        cases.setdefault((row["problem"], row["size"], move), {})[row["backend"]] = row
    found = []
    for case, own in cases.items():
        gpu = own.get("cuda", {})
        rates = own["cpu"]["moves_per_second"], gpu.get("moves_per_second"), gpu.get("kernel_moves_per_second")
        found.append(
            [", ".join(case), *(f"{rate:,}" if rate else "" for rate in rates), gpu.get("gpu_wins_from_batch") or ""]
        )
    return found


def markdown(machine: Row, kernels: dict[str, str], rows: list[Row], fault: str | None) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    lines = ["## gpujit bench", "", f"- {versions}; {machine['system']}"]
    lines += [f"- CPU: {machine['cpu']}, {machine['cores']} cores, {machine['vectors']}", f"- GPU: {machine['gpu']}"]
    lines += [f"- {name}: {value}" for name, value in machine.get("device", {}).items()] + [""]
    lines += _table(("Kernel", "Against the CPU"), list(kernels.items())) if kernels else []
    lines += _table(
        ("Moves a second", "All CPU cores", "GPU", "GPU, kernels alone", "GPU wins from batch"), _rates(rows)
    )
    return "\n".join(lines + [f"The benchmarks stopped: {fault}", ""] * bool(fault))
