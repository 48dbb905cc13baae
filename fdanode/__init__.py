"""Design, sensing and processing for a frequency diverse array radar that shares its spectrum."""
