"""Routes on one sheet and orders on another."""

from collections import Counter
from dataclasses import replace

from gpujit.errors import InputError, show
from gpujit.files.tables.cells import name_in
from gpujit.files.tables.columns import JOB_COLUMNS
from gpujit.files.tables.headers import Headers, letters
from gpujit.files.tables.sheet import Sheet

OF_ONE_STEP = "remaining", "percent_done", "quantity_done"


def _tie(routes: Sheet, orders: Sheet, headers: Headers) -> tuple[int, int]:
    """The job, or a column that both have; or else two columns with the same names in them, such as Part and Item."""
    own, other = ([headers.key(cell) or letters(cell) for cell in each.header] for each in (routes, orders))
    shared = [name for name in own if name and name in other and (name == "job" or name not in headers.keys)]
    pairs = [(own.index(name), other.index(name)) for name in sorted(shared, key=lambda name: name != "job")]
    if "job" in shared:
        return pairs[0]
    free = [[k for k, name in enumerate(names) if name not in headers.keys] for names in (own, other)]
    for a, b in pairs + [(a, b) for a in free[0] for b in free[1]]:
        wanted = set(map(name_in, orders.filled(b)))
        if wanted and 2 * len(wanted & set(map(name_in, routes.column(a)))) > len(wanted):
            return a, b
    if not pairs:
        raise InputError(f"{orders.place}: it has no column in common with the routes. Choose one sheet with --sheet.")
    return pairs[0]


def joined(routes: Sheet, orders: Sheet, headers: Headers, cancelled: set[str]) -> Sheet | None:
    """None if the other sheet has no orders. `cancelled` are the cells of those that were taken out of it."""
    keys, theirs = ({headers.key(cell) for cell in each.header} for each in (routes, orders))
    is_plan = {"start", "end"} <= set(map(letters, orders.header))
    if is_plan or not (theirs - keys) & {*JOB_COLUMNS, "quantity", "after"}:
        return None
    (a, b), name, by_name = _tie(routes, orders, headers), "", dict[str, list[int]]()
    for k, cells in enumerate(routes.rows):
        name = name_in(cells[a]) or name
        by_name.setdefault(name, []).append(k)
    own = {letters(cell) for cell in routes.header if not headers.key(cell)}
    more = [k for k, cell in enumerate(orders.header) if k != b and (not cell or letters(cell) not in own)]
    for k in (
        [k for k in more if headers.key(orders.header[k]) in OF_ONE_STEP] if len(by_name) < len(routes.rows) else ()
    ):
        orders.warn(f"{show(orders.header[k])} is not used, since it does not say of which step. Put it in the plan.")
        more.remove(k)
    title = ["job" if k == a and "job" not in keys | theirs else cell for k, cell in enumerate(routes.header)]
    whole = replace(routes, header=title + [orders.header[k] for k in more], numbers=[], rows=[])
    listed = [name_in(cell) for cell in orders.column(b)]
    times = Counter(listed)
    for number, name, cells in zip(orders.numbers, listed, orders.rows, strict=True):
        if name not in by_name or ("job" not in theirs - keys and times[name] > 1):
            complaint = "is there twice" if name in by_name else "has no route"
            raise InputError(f"{orders.place}, row {number}: {show(name)} {complaint}.")
        whole.numbers += [routes.numbers[k] for k in by_name[name]]
        whole.rows += [
            [*routes.rows[k][:a], name, *routes.rows[k][a + 1 :], *(cells[k] for k in more)] for k in by_name[name]
        ]
    for name in sorted(by_name.keys() - set(listed) - cancelled) if headers.key(routes.header[a]) == "job" else ():
        raise InputError(
            f"{routes.place}: {show(name)} has a route, but no row in {orders.place}. Add one, or delete the route."
        )
    whole.notes.append(f"joined with {orders.place.rpartition(', ')[2]} by {show(str(orders.header[b]))}")
    whole.ties.append(routes.header[a])
    whole.joined |= {orders.header[k]: orders for k in more}
    return whole
