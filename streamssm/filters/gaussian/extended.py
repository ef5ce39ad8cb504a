"""The extended Kalman filter."""

from .linearised import LinearisedFilter


class ExtendedKalmanFilter(LinearisedFilter):
    """A Gaussian approximation of p(z[t] | y[0..t]), from the tangents of the model's functions at the mean.

    A Jacobian that the model lacks is taken by central differences. `step` and `update` take `emission`,
    `emission_cov`, `emission_jacobian` and `emission_angles` for another sensor. `step_many` takes `emission_cov`,
    with a first axis for time.

    Parameters
    ----------
    model : NonlinearGaussian or LinearGaussian
    gate, patience, impossible, bounds
        As for `KalmanFilter`.

    Raises
    ------
    InvalidValueError
        If the model is of another kind, or an option is out of range.

    References
    ----------
    Särkkä, "Bayesian Filtering and Smoothing", 2013, chapter 5.

    Examples
    --------
    >>> import streamssm as ssm
    >>> model = ssm.NonlinearGaussian(
    ...     transition=lambda z: z**2, transition_cov=0, emission=1, emission_cov=1, initial_mean=3, initial_cov=1
    ... )
    >>> e = ExtendedKalmanFilter(model).step_many([None, None])[-1]
    >>> e.mean.round(6), e.cov.round(6)
    (array([9.]), array([[36.]]))
    """
