"""A user's table on a model's steps: calendars, checks of its values, and the rows that compiled code reads."""
