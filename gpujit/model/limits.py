"""How large an input may be. Past these limits it is refused before it can exhaust memory."""

MAX_OPERATIONS = 200_000
MAX_FAMILIES = 6_000  # on one machine
MAX_COUNT = 1_000  # machines of one kind
MAX_CHOICES = 2_000_000  # of a machine, over all operations
MAX_SHEET_CELLS = 40_000_000
MAX_COLUMNS = 16_384
MAX_FILE_BYTES = 256 << 20
MAX_JSON_DEPTH = 32
MAX_JSON_CONTAINERS = 4_000_000
MAX_UNPACKED_BYTES = 512 << 20
MAX_NUMBER = 1e15  # Floats hold whole numbers exactly up to about nine times this.
MAX_UNITS = 1_000_000  # of one resource
