"""The Riccati recursion over the joint state of coupled blocks.

Blocks are put in groups by the edges that couple them at the present linearisation. A group is
factorised exactly, and a block alone by its own recursion. Groups are limited in size, so the work
stays linear in a large problem, where conjugate gradients see to the edges between them.
"""
