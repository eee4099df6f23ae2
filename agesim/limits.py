"""Every limit on what agesim accepts. Each is far above real use; docs/limits.md lists them."""

# The scenario file
SCENARIO_BYTES = 1_000_000
YAML_NESTING = 20
YAML_VALUES = 30_000  # keys and values, with aliases expanded
COMPARTMENTS = 1_000
FLOWS = 20_000  # a list in `from` counts once for each name and share; events count too
STAYS = 100  # flows with `after` out of one compartment
NAME_LENGTH = 100
PROBLEMS = 50  # reading stops after so many errors

# Formulas
FORMULA_CHARACTERS = 50_000
FORMULA_NESTING = 100
SYMBOLS = 100_000  # numbers, names and signs; those of a flow count for each source and share
EXPANDED_OPERATIONS = 100_000  # in all formulas together, with definitions written out
EXPANDED_DEPTH = 2_000
INTEGRAL_NESTING = 4

# Groups
GROUPINGS = 20
GROUPS = 100_000  # labels in one grouping
CELLS = 200_000  # of all compartments, outputs and named flows together
ARRAY_CELLS = 10_000_000  # of one parameter, flow or part of a formula

# Tables
TABLES = 200
TABLE_BYTES = 60_000_000  # all files together: two matrices of 1,000 x 1,000 as numpy.savetxt writes them
WORKBOOK_BYTES = 8_000_000  # all workbooks together, unpacked; they are far slower to read
TABLE_ROWS = 100_000
TABLE_CELLS = 1_200_000
ROWS_OF_ALL_TABLES = 300_000  # each table counts all rows of its file
CELLS_OF_ALL_TABLES = 3_000_000  # each file or sheet counts once

# Computing
OUTPUT_VALUES = 50_000_000
SWEEP_POINTS = 100_000_000
SWEEP_AXES = 30  # HDF5 allows 32 dimensions
SWEEP_AXIS_VALUES = 1_000_000
SWEEP_VALUES = 2_000_000_000  # measures and trajectories of all points
SWEEP_JOBS = 1_024
SWEEP_SHARDS = 10_000
STEPS = 1_000_000
PANELS = 200_000
COHORT_VALUES = 20_000_000  # of the densities on one clock at one time
FIELD_MODES = 2_048  # of a kernel in two ages, in each of them
EVENTS = 100_000
RANDOM_STARTS = 10_000
CELLS_BESIDE_RUN = 500  # of all compartments; `run` leaves the threshold of a larger model to `r0`
CELLS_AT_REST = 20_000  # of all compartments; this and the next four hold for models with groups
FLOW_CELLS_AT_REST = 1_000_000
SLOPES_AT_REST = 20_000_000  # pairs of a flow's cell and a cell that it depends on
NEWLY_INFECTED_CELLS = 2_500  # the side of the next-generation matrix
DENSE_UNKNOWNS = 1_500  # for endemic states, roots and branches

# Drawing
PICTURE_PANELS = 48
PICTURE_INCHES = 50
PICTURE_DPI = 1_200
PICTURE_PIXELS = 100_000_000
