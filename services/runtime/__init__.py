"""What every service shares: its loop, signals, watchdog and background work."""
