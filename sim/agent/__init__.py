"""What one agent knows and does. `pipeline` has its stages.

An agent is a function of its state, a measurement and the packets that have arrived. It leaves
an input in `AgentState.inputs` and messages in its outboxes, and can reach nothing else.
"""
