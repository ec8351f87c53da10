"""Units of weight and volume."""

from fractions import Fraction

from gpujit.model.numbers import exact, plain

_SIZES: dict[str, dict[str, int | Fraction]] = {
    "weight": {"g gram grams": 1, "kg kgs kilo kilos": 1000, "t tonne tonnes": 10**6, "lb lbs": Fraction("453.59237")},
    "volume": {"ml": 1, "l litre litres liter liters": 1000, "hl": 10**5, "m3": 10**6},
    "length": {"mm": 1, "cm": 10, "metre metres meter meters": 1000},
    **{name: {name: 1} for name in ("m2", "oz", "ton tons", "gal", "pallets", "trays", "pcs pieces ea each")},
}
MEASURES = {
    name: (kind, size) for kind, sizes in _SIZES.items() for names, size in sizes.items() for name in names.split()
}


def converted(amount: float, own: str | None, wanted: str | None) -> float | None:
    """Return an amount in the unit that is wanted, or None if the two units measure different things."""
    if not (own and wanted):
        return amount
    (kind, size), (other, whole) = (MEASURES.get(each.lower(), (each.lower(), 1)) for each in (own, wanted))
    return plain(exact(amount) * Fraction(size) / whole) if kind == other else None
