"""The numerical engines. Arrays in, arrays out: nothing here knows of pandas or of formulas."""
