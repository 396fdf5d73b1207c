"""`bootstrap`: data sets made from a fit, their refits, and intervals from those."""
