"""A filter between any controller and its plant, which relies only on what stays true however late.

`docs/shield.md` has the claim and its proof. Safety rests on `protocol`, `envelope`, `peers` and
`constraints`. All in `conduct` is only there to keep the traffic moving.
"""
