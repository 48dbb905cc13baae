"""The programs: command line, services, bus, supervisor and dashboard."""
