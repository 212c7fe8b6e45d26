"""Tables that stand in for a method's formulas in compiled loops."""
