"""From a model's two forms to all that the solvers need, if they keep the rules."""

from dataclasses import dataclass
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.classes import Grad
from ufl.constantvalue import ComplexValue

from ..errors import InputError
from ..models.base import Fields, Form, Model


@dataclass(frozen=True)
class Forms:
    """`a`, `tangent` and `b_tangent` are linear in the probe, which stands for a trial function."""

    a: Form
    b: Form
    residual: Form
    tangent: Form
    b_tangent: Form
    a_is_fixed: bool
    is_linear: bool
    """Whether the whole residual is a matrix times the state. A term without y makes it not so."""
    on_boundary: list[bool]
    """For each unknown coefficient, whether it appears in ds terms alone."""


def derive_forms(
    model: Model, y: Any, probe: Any, u: Fields, background: Fields, metric: Any = None
) -> Forms:
    v, label = ufl.TestFunction(probe.ufl_function_space()), f"model {type(model).__name__}"
    try:
        a = model.a(probe, v, y, background)
        b = model.b(y, v, u, background)
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"{label}: building its forms raised {cause}") from None
    for name, form in (("a", a), ("b", b)):
        _check_form(form, v, f"{label}: {name}()")
    if metric is not None:
        a, b = (_anisotropic(form, metric) for form in (a, b))
    if not _is_linear(a, [probe]):
        raise InputError(
            f"{label}: a() must be linear in y. Write its nonlinear factors with `frozen`, and a "
            "term without y as an experiment's source."
        )
    if not _is_linear(b, list(u.values())):
        raise InputError(f"{label}: b() must be linear in u, and use every unknown coefficient.")
    residual = ufl.replace(a, {probe: y}) + b
    a_is_fixed = y not in a.coefficients()
    inside = ufl.Form(b.integrals_by_type("cell")).coefficients()
    return Forms(
        a=a,
        b=b,
        residual=residual,
        tangent=ufl.derivative(residual, y, probe),
        b_tangent=expand_derivatives(ufl.derivative(b, y, probe)),
        a_is_fixed=a_is_fixed,
        is_linear=a_is_fixed and _is_linear(b, [y]),
        on_boundary=[each not in inside for each in u.values()],
    )


def _anisotropic(form: Form, metric: Any) -> Form:
    """With each gradient ∇w as ∇w · metric, so that σ ∇y·∇v becomes ∇y · σ metric² ∇v."""
    form = expand_derivatives(form)
    return ufl.replace(form, {each: ufl.dot(each, metric) for each in extract_type(form, Grad)})


def _check_form(form: Form, v: Any, label: str) -> None:
    if not isinstance(form, ufl.Form) or form.arguments() != (v,):
        raise InputError(f"{label} must return a form in v, such as y * v * dx.")
    for integral in form.integrals():
        plain = integral.integral_type() in ("cell", "exterior_facet")
        if not plain or integral.subdomain_id() != "everywhere":
            raise InputError(f"{label} may integrate only over plain dx and ds.")
    if extract_type(form, ComplexValue):
        raise InputError(
            f"{label} has a complex number. Write a complex state as a pair of real ones, with "
            "`components = 2`."
        )


def _is_linear(form: Form, variables: list[Any]) -> bool:
    """Whether the form depends on each variable, linearly, and vanishes with them."""
    for variable in variables:
        direction = ufl.Coefficient(variable.ufl_function_space())
        slope = expand_derivatives(ufl.derivative(form, variable, direction))
        if slope.empty() or set(variables) & set(slope.coefficients()):
            return False
    zeros = {variable: ufl.zero(variable.ufl_shape) for variable in variables}
    return bool(expand_derivatives(ufl.replace(expand_derivatives(form), zeros)).empty())
