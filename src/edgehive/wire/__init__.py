"""Bus messages, their topics and their framing."""
