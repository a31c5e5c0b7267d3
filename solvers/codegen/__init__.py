"""From a model to the source of its kernels. Only this package imports sympy."""

from solvers.codegen.formulation import Formulation, formulate
from solvers.codegen.module import module_source

__all__ = ["Formulation", "formulate", "module_source"]
