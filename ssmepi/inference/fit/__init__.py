"""`fit`, its result, and the checks of that result."""
