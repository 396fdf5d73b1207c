"""Presotto (2020): reproduction numbers in northern Italy, from deaths of all causes."""
