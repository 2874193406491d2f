"""Gaussian-process regression on gpytorch. This is the only module that imports torch."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import gpytorch
import numpy as np
import torch

from quadsafe_ros.learning.process import Process
from quadsafe_ros.safety.checks import Array

_FIT_STEPS = 25
_FIT_RANGE = 8.0  # a fitted length stays within this factor of its start, or the posterior grows too sure


@dataclass(frozen=True)
class Prior:
    """The hyperparameters, as in `Process`."""

    length: Array
    offset: Array
    spread: Array
    amplitude: float
    nugget: float


class ExactProcess(gpytorch.models.ExactGP):
    """gpytorch's exact GP with the kernel of `Process`. The outputs are a batch."""

    def __init__(self, points: Array, labels: Array, prior: Prior) -> None:
        self.prior, self.linear = prior, points.shape[1] - len(prior.length)
        self.centre = points[:, self.linear :].mean(axis=0)
        above_zero = gpytorch.constraints.GreaterThan(0.0)
        targets = torch.from_numpy(np.ascontiguousarray(((labels - prior.offset) / prior.spread).T))
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=above_zero)
        super().__init__(self.scaled(points).expand(len(targets), -1, -1), targets, likelihood)
        self.smooth = gpytorch.kernels.RBFKernel(
            ard_num_dims=len(prior.length),
            active_dims=range(self.linear, points.shape[1]),
            lengthscale_constraint=gpytorch.constraints.Interval(1 / _FIT_RANGE, _FIT_RANGE),
        )
        lever = gpytorch.kernels.LinearKernel(active_dims=range(self.linear)) if self.linear else None
        self.covariance = gpytorch.kernels.ScaleKernel(self.smooth if lever is None else self.smooth * lever)
        self.double()
        one = torch.ones((), dtype=torch.float64)
        self.smooth.lengthscale, self.covariance.outputscale = one, prior.amplitude * one
        likelihood.noise = prior.nugget * one
        likelihood.requires_grad_(False)
        if lever is not None:
            lever.variance = one
            lever.requires_grad_(False)

    def scaled(self, inputs: Array) -> Any:
        """Inputs in units of the prior's lengths, as a tensor."""
        smooth = (inputs[:, self.linear :] - self.centre) / self.prior.length
        return torch.from_numpy(np.hstack([inputs[:, : self.linear], smooth]))

    def forward(self, x: Any) -> Any:
        return gpytorch.distributions.MultivariateNormal(x.new_zeros(x.shape[:-1]), self.covariance(x))

    def fit(self) -> None:
        """Maximize the marginal likelihood over the lengths and the amplitude."""
        free = [parameter for parameter in self.parameters() if parameter.requires_grad]
        optimizer = torch.optim.LBFGS(free, max_iter=_FIT_STEPS, line_search_fn="strong_wolfe")
        evidence = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)

        def loss() -> Any:
            optimizer.zero_grad()
            value = -evidence(self(*self.train_inputs), self.train_targets).sum()
            value.backward()
            return value

        with _exact():
            optimizer.step(loss)

    def predict(self, inputs: Array) -> tuple[Array, Array]:
        """gpytorch's own mean and noise-free standard deviation, each (m, k)."""
        if self.training:
            self.eval()
        with torch.no_grad(), _exact():
            posterior = self(self.scaled(inputs))
            mean, sigma = posterior.mean.numpy().T, posterior.stddev.numpy().T
        return self.prior.offset + self.prior.spread * mean, self.prior.spread * sigma

    def export(self, points: Array) -> Process:
        """The posterior as plain arrays, trusted everywhere and with the nugget as its noise."""
        with torch.no_grad(), _exact():
            gram = self.likelihood(self.forward(self.train_inputs[0][0])).lazy_covariance_matrix
            weights = gram.solve(self.train_targets.T).numpy().T
            length = self.prior.length * self.smooth.lengthscale.numpy().ravel()
            prior = replace(self.prior, length=length, amplitude=float(self.covariance.outputscale))
        far = np.full(len(length), np.finfo(np.float64).max)
        noise = np.full(len(weights), prior.nugget)
        return Process(points=points, low=-far, high=far, weights=weights, noise=noise, **vars(prior))


@contextmanager
def _exact() -> Iterator[None]:
    """Cholesky throughout: gpytorch's iterative solvers are approximate."""
    with gpytorch.settings.fast_computations(False, False, False), gpytorch.settings.debug(False):
        yield


def regress(points: Array, labels: Array, prior: Prior, fit: bool = False) -> Process:
    """The posterior for `labels`, (n, k), at `points`, (n, D). With `fit`, the prior is only a start."""
    process = ExactProcess(points, labels, prior)
    if fit:
        process.fit()
    return process.export(points)
