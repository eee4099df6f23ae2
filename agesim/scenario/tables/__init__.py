"""The one reader of tables: bytes to cells, cells to a sheet with a header, two columns to a function."""
