"""Reading tables as people save them: files to cells, cells to numbers and dates, rows to a series."""
