import jax
import jax.numpy as jnp
import numpy as np
import pytest

from halbax._numerics.compiled import compiled

X = np.array([0.3, 0.7])


def waves(values, count):
    x, gain = values["x"], values["gain"]
    series = jax.lax.scan(
        lambda z, _: (z * jnp.exp(1j * x.astype(complex)), z), X + 0j, length=count
    )[1]
    return {"series": series * gain.astype(complex), "best": jnp.argmax(x), "unused": gain**2}


def loss(function):
    def of(x):
        found = function({"x": x, "gain": np.array(2.0)}, 3)
        return (found["series"].imag ** 2).sum() * x[found["best"]]

    return of


def transposed_batch(f):
    def of(x):
        batch = jax.vmap(jax.linearize(f, x)[1])
        return jax.linear_transpose(batch, np.eye(2))(X)[0]

    return of


@pytest.mark.parametrize(
    "transform",
    [
        jax.grad,
        jax.jacfwd,
        jax.hessian,
        transposed_batch,
        lambda f: jax.jacrev(jax.jacfwd(f)),
        lambda f: jax.jit(jax.grad(f)),
        lambda f: lambda x: jax.jit(jax.vjp(f, x)[1])(1.0)[0],
        lambda f: lambda x: jax.vmap(jax.grad(f))(np.stack([x, 2 * x])),
    ],
)
def test_a_program_has_the_derivatives_of_its_function(transform):
    program = compiled(static_argnums=1, compiler_options={"xla_backend_optimization_level": 0})
    found, expected = (transform(loss(f))(X) for f in (program(waves), waves))
    np.testing.assert_allclose(found, expected, rtol=1e-13)


def test_a_gradient_is_traced_once_for_all_values():
    traces = []

    @compiled()
    def cube(x):
        traces.append(x)
        return x**3

    assert [jax.grad(cube)(x) for x in (1.0, 2.0, 3.0)] == [3, 12, 27]
    assert len(traces) == 2  # the value, and its gradient
