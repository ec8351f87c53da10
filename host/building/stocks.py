"""When an operation has its materials, and what it does to their stocks."""

from gpujit.host.building.profiles import FAR, first_stock, take, used_at_last
from gpujit.host.building.tables import Building
from gpujit.kernels.compiling.jit import device, outlined


@device
def has_amounts(building: Building, node: int) -> bool:
    operation = building.shop.operations[node]
    return building.shop.has_materials and operation.last_amount > operation.first_amount


@outlined
def stocked_from(building: Building, node: int, ready: int, is_instant: bool) -> tuple[int, int]:
    """Return when an operation can take what it uses and leave no other short; and its lack of what never comes.

    One that takes no time has its own yield to use.
    """
    shop, profiles, lack = building.shop, building.profiles, 0
    for k in range(shop.operations[node].first_amount, shop.operations[node].last_amount):
        amount, row = shop.amounts[k], profiles.rows[shop.amounts[k].profile]
        units = amount.used - amount.yielded * is_instant
        time = first_stock(profiles, amount.profile, units + row.reserved, ready) if units > 0 else ready
        if time < FAR:
            ready = time
        else:
            left = max(0, row.most - used_at_last(profiles, amount.profile) - row.reserved)
            lack += 1 + int(shop.mean_duration * max(0.0, 1 - left / units))
    return ready, lack


@outlined
def reserve(building: Building, node: int, sign: int) -> None:
    for k in range(building.shop.operations[node].first_amount, building.shop.operations[node].last_amount):
        building.profiles.rows[building.shop.amounts[k].profile].reserved += sign * building.shop.amounts[k].used


@outlined
def consume(building: Building, node: int, sign: int) -> None:
    """Book what a placed operation uses and yields, or with a `sign` of -1 take that back."""
    own = building.placed[node]
    for k in range(building.shop.operations[node].first_amount, building.shop.operations[node].last_amount):
        amount = building.shop.amounts[k]
        for time, units in ((own.start, amount.used), (own.end, -amount.yielded)):
            if units:
                take(building.profiles, amount.profile, sign * units, time, FAR - 1)
