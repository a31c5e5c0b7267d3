"""The bytes of messages: their layout, and how they are written and checked."""
