"""The work of one scenario: a chunk of replicates as plain arrays, and the chunks put together."""

import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from occjax.density.priors import DEFAULT_SCALE
from occjax.errors import warn
from occjax.families.catalogue import find_model
from occjax.formulas.design import gathered
from occjax.formulas.tables import covariate_table
from occjax.formulas.terms.base import RandomTerm
from occjax.inference.estimate import Floats, take
from occjax.inference.routes import Datasets, datasets_of, estimate
from occjax.inference.sampling.drawn import summarised, with_draws
from occjax.inference.sampling.draws import names_of
from occjax.inference.sampling.routes import for_sampling, sampled
from occjax.inference.simulation import Truth, chunk_length
from occjax.inference.specification import Specification, design_for
from occjax.inference.values import as_seen_by
from occjax.quantities.means import caution_texts, cautions, drawn_means, quantities
from occjax.quantities.spreads import spreads
from occjax.studies.outcomes import Outcomes, draw, merged, tallied
from occjax.studies.results import Draws, Parameter, Results, from_outcomes
from occjax.studies.scenario import Scenario, true_values, truth_of

Chunk = dict[str, NDArray]
Finished = list[tuple[range, Chunk]]

_SAMPLED = 16  # replicates in a chunk that has posteriors


@dataclass(frozen=True)
class CountJob:
    """A homogeneous scenario. A chunk only draws outcomes; each distinct one is fitted at the end."""

    scenario: Scenario
    methods: Sequence[str]
    seed: int

    chunk_size = 2**17

    def run(self, replicates: range) -> Chunk:
        return tallied(draw(self.scenario, self.seed, replicates))._asdict()

    def add(self, finished: Finished, replicates: range, chunk: Chunk) -> None:
        finished.append((replicates, chunk))
        if len(finished) > 32:  # memory then grows with the distinct outcomes, not with the replicates
            finished[:] = [(replicates, self._outcomes(finished)._asdict())]

    def results(self, finished: Finished) -> Results:
        return from_outcomes(self.scenario, self._outcomes(finished), self.methods, exact=False)

    def cautioned(self, finished: Finished) -> dict[str, int]:
        return {}

    def identity(self) -> Any:
        """All that a chunk depends on."""
        return [self.scenario.sites, self.scenario.visits, self.scenario.psi, self.scenario.p, self.seed]

    def _outcomes(self, finished: Finished) -> Outcomes:
        return merged([Outcomes(**chunk) for _, chunk in finished])


@dataclass(frozen=True)
class DesignJob:
    """Any other scenario. A chunk simulates histories and fits them."""

    scenario: Scenario
    methods: Sequence[str]
    seed: int
    truth: Truth
    spec: Specification  # what is fitted

    @property
    def chunk_size(self) -> int:
        return _SAMPLED if "posterior" in self.methods else chunk_length(self.spec)

    def run(self, replicates: range) -> Chunk:
        y = self.truth.simulate(self.seed, replicates)
        data = datasets_of(self._as_fitted(y))
        pieces, intervals = [], {}
        for method in self.methods:
            if method == "posterior":
                (values, se, *ends), status, counts = self._posteriors(data, replicates)
                pieces.append((values, se, status, counts))
                intervals = {"ends": np.stack(ends, axis=-1)}
                continue
            spec = replace(self.spec, method=method)
            found = estimate(spec, data, truth=self._nearest_to_truth())
            _, _, values, se = quantities(spec, data, found)
            raised = cautions(spec, data, found)
            counts = np.array([raised[text] for text in caution_texts(spec)], int)
            pieces.append((values, se, found.status, counts))
        stacked = (np.stack(piece) for piece in zip(*pieces, strict=True))
        return (
            dict(zip(("values", "se", "status", "cautioned"), stacked, strict=True))
            | intervals
            | {"maximum": np.array(self.spec.maximum)}
        )

    def add(self, finished: Finished, replicates: range, chunk: Chunk) -> None:
        finished.append((replicates, chunk))

    def results(self, finished: Finished) -> Results:
        finished.sort(key=lambda item: item[0].start)
        fields = (
            np.concatenate([chunk[name] for _, chunk in finished], axis=1) for name in Draws._fields[:3]
        )
        draws = dict(zip(self.methods, map(Draws, *fields), strict=True))
        if "posterior" in draws:
            ends = np.concatenate([chunk["ends"] for _, chunk in finished])
            draws["posterior"] = draws["posterior"]._replace(ends=ends)
        count = finished[-1][0].stop
        return Results(
            self.scenario, self._parameters(), draws, np.ones(count), {"replicate": np.arange(count)}
        )

    def cautioned(self, finished: Finished) -> dict[str, int]:
        counts = np.sum([chunk["cautioned"] for _, chunk in finished], axis=(0, 1))
        return dict(zip(caution_texts(self.spec), counts, strict=True))

    def identity(self) -> Any:
        """All that a chunk depends on. A model's code is known by what it computes."""
        design, y = self.spec.design, self.truth.simulate(self.seed, range(8))
        specs = (self.truth.spec, self.spec)
        parts = [part for spec in specs for part in spec.design.parts.values()]
        names = sorted({name for part in parts for name in part.encoder.parsed.variables})
        table = covariate_table(design.survey, names, "visit").assign(used=design.used.ravel())
        content = (
            pd.util.hash_pandas_object(table).to_numpy().tobytes() + y[..., : design.survey.sites].tobytes()
        )
        problem = self.spec.problem(
            self._as_fitted(y) if self.spec.model.values != self.truth.spec.model.values else y
        )
        probe = problem.at(np.full((len(y), design.size), 0.3))
        true = self.truth.spec.design
        coef = np.append(true.transform @ self.truth.params, np.delete(self.truth.params, true.fixed))
        return [
            [
                [spec.model.links, spec.formulas, float(spec.ridge), len(spec.model.cautions)]
                for spec in specs
            ],
            [f"{value:.9g}" for value in (*coef.round(10) + 0.0, *probe.value)],  # + 0.0 turns −0 into 0
            hashlib.sha256(content).hexdigest(),
            [list(self.methods), self.spec.mean_names, self.seed],
            *([self.spec.prior] if self.spec.prior else []),
            *(
                [["nodes", self.spec.nodes, _groups_digest(specs)]]
                if any(s.design.random() for s in specs)
                else []
            ),
        ]

    def _posteriors(self, data: Datasets, replicates: range) -> tuple[NDArray, ...]:
        """The mean, SD and interval of each quantity, along a first axis; the statuses; and the cautions."""
        spec, rows, status = replace(self.spec, method="full", prior=self.spec.prior or DEFAULT_SCALE), [], []
        size, order = (
            len(spec.design.names),
            [names_of(spec.design).index(each.name) for each in spreads(spec.design)],
        )
        raised = Counter[str]()
        for place, number in enumerate(replicates):
            own, random = take(data, [place]), np.random.default_rng([self.seed, number, 1])
            found = sampled(resolved := for_sampling(spec, own, random), own, (4, 1000), random)
            drawn = with_draws(resolved, found.draws)
            values, means = np.concatenate(found.values), drawn_means(drawn, own)
            raised += cautions(drawn, own, drawn.moments)
            rows.append(summarised(np.hstack([values[:, :size], means, values[:, order]]).T, 0.95))
            status.append(found.status)
        return (
            np.stack(rows, axis=1),
            np.array(status, np.int8),
            np.array([raised[text] for text in caution_texts(spec)], int),
        )

    def _as_fitted(self, y: NDArray[np.signedinteger]) -> NDArray[np.signedinteger]:
        design = self.spec.design
        return as_seen_by(
            self.spec.model, design, design.restore(y) if y.dtype.kind == "f" else gathered(design.survey, y)
        )

    def _nearest_to_truth(self) -> Floats | None:
        """The fitted model's coefficients nearest to the true predictors, if it has the same parameters."""
        true, coef = self.truth.spec, []
        for name, part in self.spec.design.parts.items():
            actual = true.design.parts.get(name)
            if not actual or (actual.level, true.model.links[name]) != (
                part.level,
                self.spec.model.links[name],
            ):
                return None
            predictor = (
                self.truth.params[actual.span] @ actual.matrix[:, part.rows]
                + (actual.offset - part.offset)[part.rows]
            )
            coef.append(part.matrix[:, part.rows] @ predictor / len(predictor))
            coef.append(np.zeros(part.whole.stop - part.span.stop))
        return np.concatenate(coef)

    def _parameters(self) -> list[Parameter]:
        """What is estimated, with the true value where the true model has one."""
        true = true_values(self.truth)
        coef = np.concatenate([self._true_coefficients(name) for name in self.spec.design.parts])
        parameters = map(Parameter, self.spec.design.names, repeat("identity"), coef)
        means = (
            Parameter(name, self.spec.link_of(name), true.get(name, np.nan)) for name in self.spec.mean_names
        )
        named = (
            Parameter(each.name, each.link, true.get(each.name, np.nan)) for each in spreads(self.spec.design)
        )
        return [*parameters, *means, *named]

    def _true_coefficients(self, name: str) -> Floats:
        """Those that give the true predictor. If terms are left out, the others keep their true values."""
        design, true_spec = self.spec.design, self.truth.spec
        part, actual = design.parts[name], true_spec.design.parts.get(name)
        same_link = true_spec.model.links.get(name) == self.spec.model.links[name]
        if actual and same_link and actual.level == part.level:
            true, rows = self.truth.params[actual.span], part.rows
            predictor = true @ actual.matrix[:, rows] + actual.offset[rows]
            if (exact := design.coefficients_of(part, predictor)) is not None:
                coef, noise = part.transform @ exact, 1e-12 * np.linalg.norm(part.transform, axis=1)
                return np.where(np.abs(coef) < noise, 0, coef)
            named = dict(zip(actual.encoder.names, actual.transform @ true, strict=True))
            if named.keys() >= set(part.encoder.names):
                return np.array([named[column] for column in part.encoder.names])
        return np.full(len(part.encoder.names), np.nan)


Job = CountJob | DesignJob


def _groups_digest(specs: Sequence[Specification]) -> str:
    terms = (term for spec in specs for _, term, _ in spec.design.latent)
    content = (each for term in terms for each in (_as_first_stored(term), term.columns.round(8) + 0.0))
    return hashlib.sha256(b"".join(each.tobytes() for each in content)).hexdigest()


def _as_first_stored(term: RandomTerm) -> NDArray:
    """Checkpoints know a group that the design lacks as −1, and a row without a group as −2."""
    return np.select([term.codes < 0, term.codes >= term.groups], [-2, -1], term.codes)


def job_for(
    scenario: Scenario,
    methods: Sequence[str],
    seed: int,
    model: Any,
    links: Any,
    formulas: Mapping[str, Any],
    **options: Any,
) -> Job:
    """The job that fits the scenario's own model, except for what the other arguments change."""
    if (
        scenario._truth is None
        and "posterior" not in methods
        and model is None
        and links is None
        and not (formulas or options["ridge"] or options["prior"])
    ):
        return CountJob(scenario, methods, seed)
    truth = truth_of(scenario)
    own = truth.spec
    fitted = find_model(own.model if model is None else model, links)
    formulas = {name: text for name, text in own.formulas.items() if name in fitted.links} | dict(formulas)
    design = design_for(fitted, own.design.survey, formulas, own.design.used)
    if design.notes:
        warn(" ".join(design.notes))
    options = {name: getattr(own, name) if value is None else value for name, value in options.items()}
    specs = [
        Specification(fitted, design, method.replace("posterior", "full"), **options) for method in methods
    ]
    return DesignJob(scenario, methods, seed, truth, specs[0])
