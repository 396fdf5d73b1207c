"""What `ssmepi backtest` does: read a file, clean it afresh at each origin, backtest, and write the report."""
