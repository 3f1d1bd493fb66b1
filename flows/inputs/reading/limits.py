"""How much can be read. Each limit lies well above real use, and stops a mistake before it fills the memory."""

MOST_BYTES = 50 * 10**9  # Of text, unpacked.
MOST_BYTES_AT_ONCE = 500 * 10**6  # Unpacked, of what cannot be streamed: a workbook or a JSON array.
MOST_SHEET_CELLS = 50_000_000
MOST_ROWS = 50_000_000  # After a line list is reduced to counts, and a wide table is made long.
LONGEST_LINE = 1_000_000
LONGEST_CELL = 1_000  # In a column that is used.
MOST_PLACES = 100_000
MOST_SIGNALS = 1_000
MOST_PLACE_DAYS = 100_000_000
HEAD_ROWS = 100  # The header is looked for among these.
