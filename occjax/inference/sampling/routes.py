"""Sample one dataset's posterior by the quickest route that can be trusted, and say what is in doubt."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from occjax.density.priors import hyper_priors
from occjax.engine.status import BOUNDARY, FAILED, UNIDENTIFIED
from occjax.errors import InputError, listed, whole_number
from occjax.formulas.design import Design
from occjax.inference import cut_off, routes
from occjax.inference.estimate import Floats
from occjax.inference.problem import Problem
from occjax.inference.rivals import assumptions
from occjax.inference.sampling import modes
from occjax.inference.sampling.chains import nuts_draws
from occjax.inference.sampling.draws import (
    LARGEST_RHAT,
    LEAST_ESS,
    Draws,
    Sampled,
    mixing,
    names_of,
    parameters_of,
    values_of,
)
from occjax.inference.sampling.importance import importance_draws
from occjax.inference.specification import Specification

_COPIES = 8  # of the draws that are held at once while sampling, with their gradients
_PILOT = 2, 80  # chains, and draws from each
_CHECKED = 1000  # draws that are checked against a cut-off, or an assumption
_AT_CUT_OFF, _TOO_OFTEN = 1e-3, 0.002  # sites expected in the highest state, and the share of such draws


def checked_shape(spec: Specification, chains: int, draws: int) -> tuple[int, int]:
    """The numbers of chains and of draws from each, if they can be diagnosed and memory holds them."""
    if not spec.prior:
        raise InputError("A posterior needs a proper prior. Leave prior= out, or give a wide one.")
    design = spec.design
    shape = whole_number("chains", chains, least=2), whole_number("draws", draws, least=20)
    each = design.size + sum(term.groups * term.effects for _, term, _ in design.latent)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else 2**34
    if shape[1] > (most := memory // (8 * _COPIES * (each + 2) * shape[0])):
        raise InputError(
            f"{shape[0]:,} chains of {shape[1]:,} draws of {each:,} numbers would not fit in this machine's "
            f"{memory / 2**30:.0f} GB of memory. Ask for at most draws={most:,}; 1,000 are usually plenty."
        )
    return shape


def sampled(
    spec: Specification,
    data: routes.Datasets,
    shape: tuple[int, int],
    random: np.random.Generator,
    advance: Callable[[int], None] = lambda _: None,
) -> Sampled:
    """`advance` is told of NUTS's transitions."""
    problem, guess = spec.problem(data.y, data.weights), routes.first_guess(spec, data)
    states = problem.model._states
    while True:
        found = _at_one_cut_off(spec, problem, guess, shape, random, advance)
        if not (states and states.is_truncated):
            return found
        if (
            np.mean(_on_draws(problem, found.draws, cut_off._in_highest_state, False) > _AT_CUT_OFF)
            < _TOO_OFTEN
        ):
            return found
        if not states.grows or (wider := cut_off.widened(problem)) is None:
            remedy = "Raise it, or leave it out." if not states.grows else "Give a narrower prior."
            text = f"Part of the posterior lies at the cut-off of abundance, which holds it back. {remedy}"
            return found._replace(doubts=found.doubts | {text: BOUNDARY})
        problem = wider


def for_sampling(spec: Specification, data: routes.Datasets, random: np.random.Generator) -> Specification:
    """At the resolutions that suit the posterior, as a short pilot run shows it."""

    def around(params: Floats) -> Specification:
        return replace(
            spec, design=spec.design.at_resolutions(spec.design.resolutions_for(params, sampled=True))
        )

    if not spec.design.resolutions:
        return spec
    params = np.zeros(spec.design.size)
    for _, term, span in spec.design.random():
        params[term.hyper(span)] = term.initial
    pilot = sampled(around(params), data, _PILOT, random)
    return around(np.median(parameters_of(spec.design, pilot.draws), axis=0))


def _at_one_cut_off(
    spec: Specification,
    problem: Problem,
    guess: Floats,
    shape: tuple[int, int],
    random: np.random.Generator,
    advance: Callable[[int], None],
) -> Sampled:
    design = spec.design
    peaks, judge = modes.modes_of(problem, design, guess), partial(_judged, design)
    draws = (
        None if design.random() else importance_draws(problem, peaks.params[0], peaks.cov[0], shape, random)
    )
    found = draws and judge(draws)
    if not found or (found.doubts and shape[0] * shape[1] > 2 * LEAST_ESS):
        shapes = tuple((term.groups, term.effects) for _, term, _ in design.random())
        starts, cov = modes.starts_near(problem, design, peaks, shape[0], random)
        priors = hyper_priors(design, spec.prior)
        found = nuts_draws(problem.joint(), priors, shapes, starts, cov, shape[1], random, judge, advance)
        if problem.model.assumes and not _on_draws(problem, found.draws, assumptions).all():
            found.doubts[
                f"Some draws break the assumption that {listed(problem.model.assumes)}. Give priors by name."
            ] = UNIDENTIFIED
    if text := modes.doubt(problem, design, peaks, np.concatenate(found.draws.coef)):
        found.doubts[text] = UNIDENTIFIED
    return found


def _judged(design: Design, draws: Draws) -> Sampled:
    values, watched, doubts = values_of(design, draws), draws.watched(), {}
    names = names_of(design)
    names += [term.name for (_, term, _), own in zip(design.random(), watched, strict=True) for _ in own.T]
    mixed = mixing(np.concatenate([values, *watched], axis=2))
    if mixed.poor.any():
        doubts[
            f"The draws of {listed(dict.fromkeys(np.array(names)[mixed.poor]), 5)} mix poorly: R-hat is up "
            f"to {mixed.rhat.max():.3f} and the effective sample size down to {np.min(mixed[1:]):.0f}, "
            f"where under {LARGEST_RHAT} and over {LEAST_ESS} are needed. Ask for more, as with "
            f"draws={max(4 * values.shape[1], 1000)}, or simplify the model."
        ] = FAILED
    if draws.diverges:
        doubts[
            f"{draws.diverged.sum():,} of {draws.diverged.size * draws.thinning:,} transitions diverged, so "
            "part of the posterior may have been missed. Give narrower priors, or simplify the model."
        ] = FAILED
    return Sampled(draws, values, mixed, doubts)


def _on_draws(problem: Problem, draws: Draws, program: Callable[..., Any], *settings: Any) -> Floats:
    some = slice(None, None, -(-draws.diverged.size // _CHECKED))
    effects = tuple(np.concatenate(each)[some, None] for each in draws.effects)
    problem = replace(
        problem.joint().shared_by_all(), members={"effects": effects} if effects else {}, padded=False
    )
    return problem.run(program, *settings, coef=np.concatenate(draws.coef)[some])
