"""Every kind of optax optimiser can take the opening steps."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from optax import contrib

import halbax as hx
from halbax._engines.optimize.user_optimizer import read_optimizer

ADVERSARY = optax.chain(contrib.normalize(), optax.sgd(0.001))
UNUSUAL = {
    "lookahead": optax.chain(optax.clip(1.0), optax.lookahead(optax.sgd(0.05), 5, 0.5)),
    "sophia": contrib.sophia(0.01),
    "sam": contrib.sam(optax.sgd(0.05), ADVERSARY),
    "opaque sam": contrib.sam(optax.sgd(0.05), ADVERSARY, opaque_mode=True),
    "line search": optax.lbfgs(),
    "plateau": optax.chain(optax.sgd(0.05), contrib.reduce_on_plateau()),
}


def parabola(x):
    return jnp.sum((x - jnp.array([0.3, 1.5])) ** 2)


@pytest.mark.parametrize("name", UNUSUAL)
def test_optimizers_that_need_more_than_a_gradient_descend_within_the_box(name):
    optimizer = read_optimizer(UNUSUAL[name])

    def step(_, state):
        return optimizer.step(
            *state, *jax.value_and_grad(parabola)(optimizer.x(state[0])), parabola
        )

    params, _ = jax.jit(lambda x: jax.lax.fori_loop(0, 200, step, optimizer.init(x)))(
        np.ones(2) / 2
    )
    # Those of a fixed step size circle the minimum, within a few steps of 0.01.
    np.testing.assert_allclose(optimizer.x(params), [0.3, 1.0], atol=0.03)


def test_an_optimizer_that_needs_something_else_is_refused():
    def update(gradient, state, params, *, fisher):
        return gradient / fisher, state

    with pytest.raises(hx.InputError, match="fisher"):
        read_optimizer(optax.GradientTransformationExtraArgs(optax.init_empty_state, update))


@pytest.mark.slow
def test_every_optimizer_that_optax_names_is_accepted():
    makers = [
        maker
        for module in (optax, contrib)
        for _, maker in inspect.getmembers(module, inspect.isfunction)
        if next(iter(inspect.signature(maker).parameters), "") == "learning_rate"
        and maker.__name__ != "dpsgd"  # it takes a batch of gradients
    ]
    assert len(makers) > 40
    for maker in makers:
        read_optimizer(maker(0.01))


@pytest.mark.slow
@pytest.mark.parametrize("name", UNUSUAL)
def test_they_open_a_study(name, scans):
    study = hx.load(scans / "smallest-shield.toml")
    result = hx.optimize(study, optimizer=UNUSUAL[name])
    assert result.best["R"] == pytest.approx(hx.optimize(study).best["R"], rel=1e-8)
    assert len(result.history["R"]) > 3
