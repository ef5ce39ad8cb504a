import pickle

import numpy as np
import pytest
from support import generate

import streamssm as ssm
from streamssm.emissions import Categorical, Gaussian, GaussianMixture, Poisson

EYE = np.eye(2)


def linear(**changes):
    return ssm.LinearGaussian(
        **{"transition": EYE, "transition_cov": EYE, "emission": EYE, "emission_cov": EYE} | changes
    )


def hmm(**changes):
    return ssm.HMM(**{"transition": EYE, "emission": Poisson(rates=[1, 2])} | changes)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (
            lambda: linear(transition=np.ones((2, 3))),
            r"transition must be a square matrix, got shape \(2, 3\)",
        ),
        (lambda: linear(transition=[[1, np.nan], [0, 1]]), r"transition must be finite, got nan at \[0, 1\]"),
        (lambda: linear(transition=[[1, 0], [1]]), "transition must have rows of one shape"),
        (
            lambda: linear(transition_cov=[[1, 0.5], [0, 1]]),
            r"transition_cov must be symmetric, but \[0, 1\]",
        ),
        (
            lambda: linear(transition_cov=1e-30 * np.array([[1, 2], [2, 1]])),
            "transition_cov must be positive semi",
        ),
        (lambda: linear(emission_cov=np.diag([1, -1e-30])), r"variances in emission_cov .* at \[1, 1\]"),
        (
            lambda: linear(emission=np.ones((2, 3))),
            r"emission must have shape \(2, 2\) since the state has 2",
        ),
        (lambda: linear(emission_cov=1), r"emission_cov must have shape \(2, 2\) since emission has 2 rows"),
        (lambda: linear(initial_mean=[0]), r"initial_mean must have shape \(2,\)"),
        (lambda: linear(initial_cov="vague"), "initial_cov must be a matrix or 'diffuse'"),
        (lambda: linear(initial_cov=[[np.inf, 1], [1, 1]]), "must have zero covariances"),
        (lambda: linear(control=np.ones((3, 1))), "control must have shape"),
        (lambda: linear().replace(noise=1), "has no keyword 'noise'"),
        (lambda: ssm.local_level(process_var=-1, measurement_var=1), "process_var must not be negative"),
        (lambda: ssm.local_level(dims=10**9, process_var=1, measurement_var=1), "dims must be .* to 2,000"),
        (
            lambda: ssm.local_level(dims=2, process_var=1, measurement_var=[1, 2, 3]),
            "measurement_var must have",
        ),
        (lambda: hmm(transition=[[0.9, 0.3], [0.1, 0.7]]), "row 1 sums to 0.8.* may be transposed"),
        (
            lambda: hmm(transition=[[1.5, -0.5], [0, 1]]),
            r"transition must not be negative, got -0.5 at \[0, 1\]",
        ),
        (lambda: hmm(initial=[0.5, 0.4]), "initial must sum to 1, got 0.9"),
        (lambda: hmm(emission=Poisson(rates=[1, 2, 3])), "emission must have 2 states"),
        (lambda: hmm(emission=EYE), "emission must be a streamssm.emissions.Emission"),
        (
            lambda: Gaussian(means=[0, 1], covs=[1, 0]),
            r"variances in covs must be positive, got 0.0 at \[1\]",
        ),
        (lambda: Gaussian(means=EYE, covs=[EYE, np.ones((2, 2))]), r"covs\[1\] must be positive definite"),
        (lambda: Categorical(probs=EYE, symbols="aa"), "symbols must be distinct"),
        (lambda: Categorical(probs=EYE, symbols=["a", None]), "marks a missing observation"),
        (lambda: GaussianMixture(weights=EYE, means=[0, 1], covs=1), r"means must have shape \(2, 2\)"),
    ],
)
def test_validation_says_which_parameter_is_wrong_and_how(build, cause):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        build()


def test_a_model_cannot_be_changed_through_itself_or_its_arguments():
    given = np.eye(2)
    model = linear(transition=given)
    given[0, 0] = 5
    assert model == linear()
    with pytest.raises(ValueError, match="read-only"):
        model.transition[0, 0] = 5
    with pytest.raises(AttributeError, match="replace"):
        model.transition = given
    assert model.replace(transition=given) != model


@pytest.mark.parametrize("kind", generate.EMISSIONS)
def test_a_model_pickles(kind):
    model = generate.hmm(np.random.default_rng(0), kind)
    assert pickle.loads(pickle.dumps(model)) == model


def test_the_repr_of_a_small_model_builds_it_again():
    model = ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=[1, 2])
    assert eval(repr(model), vars(ssm)) == model
