"""`fdanode run`: starting, watching and showing the services."""
