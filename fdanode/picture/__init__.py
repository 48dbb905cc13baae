"""The plan view and the report page of the radar's pictures."""
