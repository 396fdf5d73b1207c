"""Favero (2020): can a shortage of intensive care explain Lombardy's deaths?"""
