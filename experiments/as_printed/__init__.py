"""The papers' formulas as printed, beside what holds: one module for each set of authors."""
