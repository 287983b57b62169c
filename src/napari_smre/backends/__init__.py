"""The solver's hot operations, for each kind of device."""
