"""ZeroMQ sources and sinks."""
