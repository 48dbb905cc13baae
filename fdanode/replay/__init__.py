"""The whole loop over a log, offline and repeatably, beside two simpler policies."""
