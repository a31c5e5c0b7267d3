"""All that only cars need. The agent and the world each reach it through one seam."""
