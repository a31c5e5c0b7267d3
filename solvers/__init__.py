"""From a symbolic model to compiled kernels, and the C/GMRES solver that runs on them."""

from solvers.linear import linear_model
from solvers.model import Coupling, Limit, Model, ModelError

__all__ = ["Coupling", "Limit", "Model", "ModelError", "linear_model"]
