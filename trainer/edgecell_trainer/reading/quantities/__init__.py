"""From a quantity's columns to its values: the current's sign, charge, temperature and energy."""
