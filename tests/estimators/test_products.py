import numpy as np
import pytest
import torch

from relerr.estimators.neural import products
from relerr.nuisance.network.model import Architecture, Networks


@pytest.mark.parametrize(
    ("rows", "inner", "columns", "shared"),
    [(1, 1, 24, True), (3, 51, 25, False), (51, 26, 498, True), (8, 5, 95, False)],
)
def test_the_compiled_products_equal_torchs(rows, inner, columns, shared):
    torch.manual_seed(1000)
    weights, left = torch.randn(3, inner, rows).mT, torch.randn(3, rows, columns)
    inputs = torch.randn(1 if shared else 3, inner, columns)
    applied = products.apply_to_columns(weights, inputs, torch.full_like(left, np.nan))
    torch.testing.assert_close(applied, weights @ inputs, atol=1e-4, rtol=0)
    summed = torch.full_like(weights, np.nan)
    products.sum_over_columns(left, inputs, summed)
    torch.testing.assert_close(summed, left @ inputs.mT, atol=1e-3, rtol=0)


@pytest.mark.parametrize(("depth", "rows"), [(2, 100), (0, 100), (2, 10)])
def test_a_long_fit_has_the_same_gradient(depth, rows):
    torch.manual_seed(1000)
    architecture, inputs = Architecture(4, 7, depth), torch.randn(5, rows)
    parameters = torch.tensor(architecture.initial_parameters(0), dtype=torch.float32).repeat(2, 1)
    gradients = []
    for long_fit in (False, True):
        networks = Networks(architecture, parameters, inputs, long_fit)
        _, outputs = networks.forward()
        networks.backward(outputs, (networks.moments(outputs[:, :2]), outputs[:, :2]))
        gradients.append(networks.gradient)
    torch.testing.assert_close(*gradients, atol=1e-3, rtol=1e-4)
