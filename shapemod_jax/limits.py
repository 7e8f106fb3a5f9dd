"""How large an input may be. Each limit is far above the real data, given in brackets."""

FILE_BYTES = 2**20  # A program, library or language file [4 KB].
ARCHIVE_BYTES = 2**30  # A zip, unpacked [6 MB].
ARCHIVE_FILES = 500_000  # [5,198]
LINE_CHARACTERS = 2_000  # [80]
LINES = 10_000  # Statements in a program, macros expanded [100].
BLOCKS = 200  # In a sub-program [9].
BLOCK_LINES = 16  # [4]
DEPTH = 8  # Levels of sub-programs [3].
COUNT = 256  # Copies from one line [36].
LEAVES = 4_096  # Cuboids in a shape, at any one level [51].
MAGNITUDE = 1e4  # Of any number [3]. The executor works in float32.
MACROS = 1_000  # In a library [17].
MACRO_LINES = 64  # In a macro, expanded [6].
MACRO_PARAMETERS = 64  # [10]
