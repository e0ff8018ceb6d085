"""Each workload's timings beside its peers', once their answers agree."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import peers
import random_effects
import workloads
from measure import Timing, timed
from workloads import Answer, Simulated, Workload

import occjax


def answer(fit: occjax.Fit) -> Answer:
    return Answer(fit.coef.to_numpy(), fit.se.to_numpy(), fit.loglik)


def answers(fits: occjax.Fits) -> list[Answer]:
    return list(map(Answer, fits.coef.to_numpy(), fits.se.to_numpy(), fits.loglik))


def in_r(data: Simulated, jobs: pd.DataFrame, ours: list[Answer], peer: str = "unmarked") -> Iterator[Timing]:
    """The peer's median time for the jobs of `peers.fit_in_r`, if it is installed."""
    if peers.version(peer):
        engine, theirs = peers.fit_in_r(peer, data, jobs)
        peers.require_agreement(peer, ours, theirs)
        median = float(np.median([each.seconds for each in theirs]))
        yield Timing(f"{peer} ({engine})", median, is_peer=peer == "unmarked")


def batch(workload: Workload, count: int) -> Iterator[Timing]:
    """The peer fits some of the first datasets. On a likelihood that is nearly flat, it stops early."""
    call, fits, data = workload
    found, timing = timed("occjax", call, fits)
    yield from on_sharp_ones(data, answers(found), count)
    yield timing


def on_sharp_ones(
    data: Simulated, ours: list[Answer], count: int, peer: str = "unmarked"
) -> Iterator[Timing]:
    sharp = [number for number, each in enumerate(ours) if np.all(each.se < 1)][:count]
    yield from in_r(data, pd.DataFrame({"dataset": sharp, **data.formulas}), [ours[at] for at in sharp], peer)


def w1() -> Iterator[Timing]:
    call, fits, data = workloads.w1()
    _, timing = timed("occjax", call, fits, 3)
    yield from on_sharp_ones(data, answers(occjax.fit_many(data.ys)), 40)
    yield timing


def w2() -> Iterator[Timing]:
    return batch(workloads.w2(), 40)


def w3() -> Iterator[Timing]:
    call, fits, data = workloads.w3()
    _, timing = timed("occjax", call, fits)
    yield from on_sharp_ones(data, [answer(occjax.fit(data.survey, **data.formulas))], 1)
    yield timing


def w4() -> Iterator[Timing]:
    call, fits, data = workloads.w4()
    selection, timing = timed("occjax", call, fits)
    sample = selection.table.sample(12, random_state=1)
    alone = [answer(occjax.fit(data.survey, psi=row.psi, p=row.p)) for row in sample.itertuples()]
    masked = [each._replace(loglik=loglik) for each, loglik in zip(alone, sample["loglik"], strict=True)]
    yield from in_r(data, sample[["psi", "p"]].assign(dataset=0), masked)
    yield timing


def w6() -> Iterator[Timing]:
    return batch(workloads.w6(), 40)


def w7() -> Iterator[Timing]:
    return batch(workloads.w7(), 40)


def w9() -> Iterator[Timing]:
    return batch(workloads.w9(), 7)


def w10() -> Iterator[Timing]:
    return batch(workloads.w10(), 7)


def nb() -> Iterator[Timing]:
    return batch(workloads.nb(), 5)


def few_counts() -> Iterator[Timing]:
    return batch(workloads.few_counts(), 10)


def zip_() -> Iterator[Timing]:
    return batch(workloads.zip_(), 5)


def w11() -> Iterator[Timing]:
    workloads.real_survey("swiss_birds.csv")
    first, later, theirs = random_effects.community()
    if theirs:
        yield Timing("unmarked (TMB)", theirs, is_peer=True)
    yield Timing("occjax", later, first)


def w12() -> Iterator[Timing]:
    workload = workloads.w12()
    yield from batch(workload, 15)
    yield timed("occjax, by quadrature", partial(workload.call, quadrature=None), workload.fits, 1)[1]


def w17() -> Iterator[Timing]:
    call, fits, data = workloads.w17()
    fit, timing = timed("occjax", call, fits)
    yield from in_r(data, pd.DataFrame({"dataset": [0], **data.formulas}), [answer(fit)])
    yield timing


def distances() -> Iterator[Timing]:
    yield from batch(workloads.distances(), 50)


def removals() -> Iterator[Timing]:
    yield from batch(workloads.removals(), 50)


def w1_others() -> Iterator[Timing]:
    import baselines

    call, fits, data = workloads.w1()
    ours, summary = answers(occjax.fit_many(data.ys)), call().set_index(["method", "parameter"])
    yield from on_sharp_ones(data, ours, 40)
    yield from on_sharp_ones(data, [Answer(coef[1:], se[1:], np.nan) for coef, se, *_ in ours], 40, "VGAM")
    each, by_occjax = timed(
        "occjax, every replicate fitted", partial(baselines.every_replicate, fits), fits, 1
    )
    by_hand, by_numpy = timed("NumPy, by hand", partial(baselines.numpy_study, fits), fits, 1)
    for other in (pd.DataFrame(by_hand).T, pd.DataFrame(each).set_index(["method", "parameter"])):
        figures = ["median", "median_se", "mad", "rmse"]
        np.testing.assert_allclose(other[figures], summary[figures], atol=0.0025)  # Monte Carlo error
    yield from (by_occjax, by_numpy)


def w2_others() -> Iterator[Timing]:
    import baselines

    call, fits, data = workloads.w2()
    ours = answers(call())
    yield from on_sharp_ones(data, ours, 40)
    others = {"SciPy loop": (baselines.scipy_loop, 100), "vmap over L-BFGS": (baselines.vmap_lbfgs, 512)}
    for tool, (baseline, count) in others.items():
        theirs, timing = timed(tool, partial(baseline, data, count), count, 1)
        peers.require_agreement(tool, ours[:count], theirs)
        yield timing
    for method in ("conditional", "partial"):
        yield timed(f"occjax, {method}", partial(call, method=method), fits, 3)[1]
    yield timed("occjax, probit links", partial(call, links={"psi": "probit", "p": "probit"}), fits, 3)[1]
