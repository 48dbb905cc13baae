"""Publishing and subscribing over ZeroMQ."""
