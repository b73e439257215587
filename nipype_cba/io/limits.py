"""Limits on input, well above real studies. Input past them is refused before it is read."""

MAX_ELEMENTS = 150_000_000  # voxels or vertices in one frame: a 0.4 mm whole-head grid
MAX_FRAMES = 100_000
MAX_VALUES = 2**34  # in one image: 64 GiB as float32
MAX_TABLE_BYTES = 256 * 2**20
MAX_TABLE_ROWS = 1_000_000
MAX_TABLE_COLUMNS = 20_000
MAX_CONDITIONS = 2_000
MAX_EXPRESSION_LENGTH = 10_000
MAX_NESTING = 50
MAX_NAME_LENGTH = 64
MAX_FORMULA_TERMS = 200
