"""`read_table`: a user's own table, however it was saved."""
