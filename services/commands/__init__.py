"""One module for each command, each with a click `command` that imports its work lazily."""
