"""Results as plain numbers, which `pytest.approx` can take."""


def figures_of(metrics):
    return {name: float(value) for name, value in metrics.items()}
