"""Where agents, world and network meet. `sample` has the story of a sample."""
