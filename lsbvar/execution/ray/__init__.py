"""Ray: the connection, a private instance, and actors as workers."""
