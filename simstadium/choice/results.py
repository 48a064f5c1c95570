"""What `fit_logit` returns, with its predicted probabilities and elasticities."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from simstadium.choice.draws import person_draws
from simstadium.choice.inference import MarketSize, market_size, willingness_to_pay
from simstadium.choice.likelihood import DrawSettings, Likelihood, observe
from simstadium.choice.panel import (
    LongTable,
    Panel,
    Rows,
    Sample,
    build_sample,
    group_rows,
    read_weights,
)
from simstadium.choice.probabilities import (
    Coefficients,
    Groups,
    coefficients_of,
    find_groups,
    find_probabilities,
    find_tastes,
    new_groups,
)
from simstadium.choice.specification import Specification
from simstadium.errors import InputError, unknown
from simstadium.numerics import WIDTH, aligned, default_threads, dot, kernel, multiply

DRAWS = 2048


class Probe(NamedTuple):
    """This describes a variable whose effect on the shares is wanted."""

    taste: int  # which random variable it is, or -1
    coefficient: float  # if it is fixed
    weighted_value: np.ndarray  # [row]
    alternative: np.ndarray  # [row]
    response: np.ndarray  # [alternative, alternative]: filled with d demand / d log value


def mean_probabilities(
    panel: Panel, coefficients: Coefficients, seed: int, probe: Probe | None = None
) -> np.ndarray:
    """Return each row's probability, with shared draws so that no other row affects it."""
    count = len(coefficients.means)
    draws = DRAWS if count else WIDTH
    probe = probe or Probe(-1, 0.0, np.empty(0), np.empty(0, np.int64), np.empty((0, 0)))
    means, rows = np.empty(len(panel.values)), int(np.diff(panel.row_start).max(initial=0))
    _predict(
        panel,
        coefficients,
        person_draws(1, count, draws, "sobol", seed)[0],
        probe,
        aligned(count, draws),
        new_groups(rows, 1),
        aligned(rows, draws),
        aligned(5, draws),
        means,
    )
    return means


@kernel
def _predict(
    panel: Panel,
    coefficients: Coefficients,
    normals: np.ndarray,
    probe: Probe,
    tastes: np.ndarray,
    groups: Groups,
    chances: np.ndarray,
    by_draw: np.ndarray,
    means: np.ndarray,
) -> None:
    find_tastes(coefficients, normals, tastes)
    draws = by_draw.shape[1]
    for situation in range(len(panel.chosen)):
        first, end = panel.row_start[situation], panel.row_start[situation + 1]
        find_groups(panel, coefficients, situation, situation + 1, groups)
        count, of_row, share = groups.start[1], groups.of_row, groups.share
        find_probabilities(panel, coefficients, groups, 0, -1, tastes, chances[:count], by_draw)
        evenly, slopes, pull = by_draw[0], by_draw[1], by_draw[2]
        evenly[:] = 1 / draws
        for group in range(count):
            groups.size[group] = dot(chances[group], evenly)
        for row in range(end - first):
            means[first + row] = share[row] * groups.size[of_row[row]]
        if len(probe.response) == 0:
            continue
        for draw in range(draws):
            slopes[draw] = (
                tastes[probe.taste, draw] if probe.taste >= 0 else probe.coefficient
            ) / draws
        alternative = probe.alternative[first:end]
        for changed in range(end - first):
            own, response = chances[of_row[changed]], probe.response[:, alternative[changed]]
            multiply(pull, own, slopes)
            value = probe.weighted_value[first + changed] * share[changed]
            response[alternative[changed]] += value * dot(own, slopes)
            for row in range(end - first):
                response[alternative[row]] -= value * share[row] * dot(chances[of_row[row]], pull)


@dataclass(frozen=True, eq=False, repr=False)
class LogitFit:
    """A fitted logit or mixed logit, as `fit_logit` returns it.

    Attributes
    ----------
    coefficients : Series
        Each coefficient (the mean of a random one), then `sd.NAME` and, if tastes are correlated,
        `corr.NAME.NAME`. For a lognormal coefficient these describe its logarithm.
    log_likelihood : float
        The log-likelihood at the estimates.
    null_log_likelihood : float
        The log-likelihood if every available alternative were equally likely.
    converged : bool
        Whether the search ended at a maximum. If not, there are no standard errors.
    people : int
        The number of people.
    situations : float
        The number of choice situations, counted by weight.
    estimate_covariance : DataFrame
        The covariance of the estimates, from the Hessian.
    robust_estimate_covariance : DataFrame
        The covariance of the estimates, clustered by person.
    taste_covariance : DataFrame
        The covariance of the random coefficients between people.
    taste_covariance_standard_errors : DataFrame
        The standard errors of `taste_covariance`, from the Hessian.
    taste_covariance_robust_standard_errors : DataFrame
        The standard errors of `taste_covariance`, clustered by person.
    unidentified : tuple of str
        The `sd.` and `corr.` estimates that the data cannot identify.

    Examples
    --------
    >>> import pandas as pd
    >>> import simstadium as ss
    >>> table = pd.DataFrame({
    ...     "person": range(200), "situation": range(200), "alternative": "seat",
    ...     "price": [20] * 100 + [40] * 100,
    ...     "chosen": [1] * 75 + [0] * 25 + [1] * 25 + [0] * 75,
    ... })
    >>> fit = ss.fit_logit(table, ["price"], ["seat"], outside_option=True)
    >>> fit.predict(table.head(1).assign(price=30)).round(2).tolist()
    [0.5]
    >>> fit.elasticities(table, "price").round(2).loc["seat", "seat"].item()
    -1.24
    >>> fit.willingness_to_pay()["estimate"].round(2).to_dict()
    {'asc_seat': 30.0}
    """

    log_likelihood: float
    null_log_likelihood: float
    converged: bool
    people: int
    situations: float
    coefficients: pd.Series
    estimate_covariance: pd.DataFrame
    robust_estimate_covariance: pd.DataFrame
    taste_covariance: pd.DataFrame
    taste_covariance_standard_errors: pd.DataFrame
    taste_covariance_robust_standard_errors: pd.DataFrame
    _model: Specification
    _draw_settings: DrawSettings
    _parameters: np.ndarray
    _alternatives: list[str]
    _covariance: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # of `_parameters`
    unidentified: tuple[str, ...] = ()

    @property
    def standard_errors(self) -> pd.Series:
        """The standard errors from the Hessian."""
        return _errors(self.estimate_covariance)

    @property
    def robust_standard_errors(self) -> pd.Series:
        """The standard errors clustered by person."""
        return _errors(self.robust_estimate_covariance)

    @property
    def mcfadden_r2(self) -> float:
        """McFadden's R², against a model in which every available alternative is equally likely."""
        return 1 - self.log_likelihood / self.null_log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's information criterion: 2 * parameters - 2 * log-likelihood."""
        return 2 * len(self.coefficients) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian information criterion: parameters * log(situations) - 2 * log-likelihood."""
        return len(self.coefficients) * float(np.log(self.situations)) - 2 * self.log_likelihood

    @property
    def summary(self) -> pd.DataFrame:
        """A table of each estimate with its standard errors, z value and p value."""
        z = self.coefficients / self.standard_errors
        columns = {"estimate": self.coefficients, "se_hessian": self.standard_errors, "z": z}
        return pd.DataFrame(columns).assign(
            p=2 * ndtr(-z.abs()), se_clustered=self.robust_standard_errors
        )

    def predict(self, table: pd.DataFrame) -> pd.Series:
        """Predict each row's probability of being chosen.

        Parameters
        ----------
        table : DataFrame
            A long table, as for `fit_logit`. It needs no `chosen` column.

        Returns
        -------
        Series
            The probabilities, averaged over tastes. An outside option has the rest.
        """
        long, _, sample = self._read(table, weights=None)
        probability = np.zeros(len(long))
        probability[sample.positions] = self._probabilities(sample)
        return pd.Series(probability, table.index, name="probability")

    def elasticities(self, table: pd.DataFrame, variable: str) -> pd.DataFrame:
        """Find the elasticities of each alternative's total demand.

        Parameters
        ----------
        table : DataFrame
            A long table, as for `fit_logit`. It needs no `chosen` column.
        variable : str
            The variable that changes, such as the price.

        Returns
        -------
        DataFrame
            The elasticity of the demand for each row's alternative, with respect to `variable` of
            each column's alternative.
        """
        model = self._model
        if variable not in model.variables:
            raise InputError(f"variable: {unknown('variable', str(variable), model.variables)}")
        long, rows, sample = self._read(table, model.weights)
        weight = np.repeat(sample.panel.weight, np.diff(sample.panel.row_start))
        alternative, count = rows.alternative[sample.positions], len(rows.alternatives)
        position = model.searched.index(variable)
        probe = Probe(
            max(position - len(model.fixed), -1),
            float(self._parameters[position]),
            weight * long.numbers(variable, sample.positions),
            alternative,
            np.zeros((count, count)),
        )
        demand = np.bincount(alternative, weight * self._probabilities(sample, probe), count)
        values = probe.response / np.where(demand > 0, demand, np.nan)[:, None]
        return pd.DataFrame(
            values,
            rows.alternatives.rename("demand for"),
            rows.alternatives.rename(f"{variable} of"),
        )

    def willingness_to_pay(
        self, price: str = "price", *, negated: bool | None = None
    ) -> pd.DataFrame:
        """Find what a unit of each variable, and each constant, is worth in units of the price.

        This is ``-coefficient / price coefficient`` for a person with the median of every taste:
        the mean of a normal one, and ``exp(mean)`` of a lognormal one. With a fixed price
        coefficient and a normal taste, it is also the population's mean. With a normal price
        coefficient the population has no mean, because some people's coefficient is near zero.

        Parameters
        ----------
        price
            The variable that holds the price.
        negated
            Whether that column holds minus the price. By default it does only if its coefficient
            is lognormal.

        Returns
        -------
        pandas.DataFrame
            A row for each other coefficient. It has the `estimate`; `se_hessian` and
            `se_clustered`, by the delta method; and `lower` and `upper`, Fieller's 95% interval
            from the Hessian. The interval is infinite if the price's coefficient might be zero.
            A fit that has not converged has only the estimates.

        Raises
        ------
        InputError
            If `price` is not a variable, or its coefficient says that people prefer to pay more.
        """
        covariances = self.estimate_covariance, self.robust_estimate_covariance
        return willingness_to_pay(self._model, self.coefficients, covariances, price, negated)

    def individual_tastes(self, table: pd.DataFrame) -> pd.DataFrame:
        """Find each person's expected random coefficients, given their choices.

        Parameters
        ----------
        table : DataFrame
            A long table of choices, as for `fit_logit`.

        Returns
        -------
        DataFrame
            The posterior means, with a row for each person and a column for each random taste.
        """
        if not self._model.random:
            raise InputError("random: this model has no random tastes. Fit it with some.")
        likelihood, people = self._by_person(table, buyers_only=False)
        return pd.DataFrame(likelihood.tastes(self._parameters), people, list(self._model.random))

    def log_likelihoods(self, table: pd.DataFrame) -> pd.Series:
        """Find each person's log-likelihood at the estimates.

        Parameters
        ----------
        table : DataFrame
            A long table of choices, which may be new ones.

        Returns
        -------
        Series
            The log-likelihood of each person's choices.
        """
        likelihood, people = self._by_person(table, self._model.buyers_only)
        return (
            pd.Series(likelihood.values(self._parameters), people)
            .groupby(level=0, sort=False)
            .sum()
        )

    def market_size(self, table: pd.DataFrame) -> MarketSize:
        """Estimate how many people the buyers stand for, after a fit with `buyers_only`.

        Parameters
        ----------
        table : DataFrame
            A long table of the buyers' choices.

        Returns
        -------
        MarketSize
            The number of people, including those who never bought, with its standard error.
        """
        if not self._model.buyers_only:
            raise InputError("buyers_only: the market's size needs a fit with buyers_only=True.")
        likelihood, people = self._by_person(table, buyers_only=False, as_if_declined=True)
        return market_size(self._model, likelihood, people, self._parameters, self._covariance)

    def _by_person(
        self, table: pd.DataFrame, buyers_only: bool, as_if_declined: bool = False
    ) -> tuple[Likelihood, pd.Index]:
        """Return the likelihood of `table`, and the person of each of its units."""
        model = replace(self._model, weights=None, buyers_only=buyers_only)
        long, rows = self._grouped(table)
        sample, draws = observe(long, rows, model, self._draw_settings)
        if as_if_declined:
            sample.panel.chosen[:] = -1
        likelihood = Likelihood(model, sample.panel, draws, default_threads())
        if self._draw_settings.adaptive and not as_if_declined:
            likelihood.adapt(self._parameters)
        return likelihood, rows.people[sample.person].rename("person")

    def _read(self, table: pd.DataFrame, weights: str | None) -> tuple[LongTable, Rows, Sample]:
        long, rows = self._grouped(table)
        weights = weights if weights and long.has(weights) else None
        by_row = read_weights(long, rows, weights, by_person=False)
        return (
            long,
            rows,
            build_sample(long, rows, self._model, np.zeros(len(long), bool), by_row, False),
        )

    def _grouped(self, table: pd.DataFrame) -> tuple[LongTable, Rows]:
        long = LongTable(table)
        rows = group_rows(long)
        if self._model.constants and (new := set(rows.labels) - set(self._alternatives)):
            raise InputError(f"table: {unknown('alternative', min(new), self._alternatives)}")
        return long, rows

    def _probabilities(self, sample: Sample, probe: Probe | None = None) -> np.ndarray:
        coefficients = coefficients_of(self._model, self._parameters)
        return mean_probabilities(sample.panel, coefficients, self._draw_settings.seed, probe)

    def __repr__(self) -> str:
        model, draw_settings = self._model, self._draw_settings
        draws = "adaptive " * draw_settings.adaptive + draw_settings.sequence.title()
        kind = f"Mixed logit, {draw_settings.draws:,} {draws} draws" if model.random else "Logit"
        table = self.summary.set_axis(
            ["Estimate", "SE (Hessian)", "z", "p", "SE (by person)"], axis=1
        )
        formats = [
            "{:.5g}".format,
            "{:.4g}".format,
            "{:.2f}".format,
            "{:.3f}".format,
            "{:.4g}".format,
        ]
        lines = [
            f"{kind}: {self.people:,} people, {self.situations:,.10g} situations",
            f"Log-likelihood {self.log_likelihood:,.3f}   McFadden's R² {self.mcfadden_r2:.4f}   "
            f"AIC {self.aic:,.1f}   BIC {self.bic:,.1f}",
            "Converged" if self.converged else "NOT CONVERGED: these values are not an optimum",
            "",
            table.to_string(formatters=formats, na_rep="-"),
        ]
        if logs := [name for name, shape in model.random.items() if shape == "lognormal"]:
            lines.append(f"Lognormal, so shown for the coefficient's logarithm: {', '.join(logs)}")
        if self.unidentified:
            lines.append(f"Not identified by these data: {', '.join(self.unidentified)}")
        if model.buyers_only:
            lines.append("The likelihood is conditional on each person buying at least once.")
        return "\n".join(lines)


def _errors(covariance: pd.DataFrame) -> pd.Series:
    return pd.Series(np.sqrt(np.maximum(np.diagonal(covariance), 0)), covariance.index)
