"""The steps of `read_log`: bytes to rows, rows to columns, cells to numbers and to times."""
