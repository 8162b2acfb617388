"""A broker, a plant and the daemon, each in a process of its own."""
