"""The report's tables: who wins where, and every figure beside its rivals'."""

import math
from collections.abc import Iterator, Sequence, Sized
from typing import NamedTuple

from streamdither.experiment.definition import CLIP, SEED
from streamdither.experiment.deltas import delta_at, figures_with_deltas
from streamdither.experiment.estimates import Estimate
from streamdither.experiment.figures import BITS, FROZEN, QUALITY, RATE, STYLES, MetricStyle
from streamdither.experiment.results import Place, Results
from streamdither.metrics.nodes import tail_of

MOST_ROWS = 200
MOST_COLUMNS = 24
MOST_BREAKDOWNS = 40
NOTHING = "\N{EN DASH}"
DEAD_HEAT = 0.005  # dB; less than the tables can show
ON_BD_RATE = (
    "Below 0 saves bits. There is none where two curves share no quality, or one does not rise."
)
MORE_IN_CSV = "The CSV files have the rest."


class Best(str):
    """A cell to set in bold."""


class Table(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]  # the first cell of each is its heading
    kind: str = ""  # for the style sheet


def winners(results: Results) -> Iterator[Table]:
    if not results.rivals:
        return
    axes = _situations(results)
    rows = [_winner_row(results, place) for place in results.places(axes)[:MOST_ROWS]]
    header = ", ".join(axes), "winner", "PSNR (dB)", "runner-up", "lead (dB)"
    caption = "By the PSNR of luma."
    if results.is_seeded:
        caption += " Rivals share their seeds, so a lead's 95% interval is a paired one."
    yield Table(caption + _more(results.places(axes), MOST_ROWS), header, rows, "winners")


def delta_tables(results: Results) -> Iterator[Table]:
    """Bjøntegaard's, with a row for each condition: the mean, then clip by clip."""
    for figure in figures_with_deltas(results):
        anchor, *rivals = results.places([results.rivals])[:MOST_COLUMNS]
        places = results.places(results.conditions)
        if len(results.clips) > 1:
            places += results.places([*results.conditions, CLIP])
        header = ", ".join(results.conditions), *map(results.label, rivals)
        rates, gains, look = [], [], QUALITY[figure]
        for place in places[:MOST_ROWS]:
            deltas = [delta_at(results, figure, place | rival) for rival in rivals]
            label = results.label(place) or "mean"
            rates.append((label, *(_signed(100 * each.rate, 1) for each in deltas)))
            gains.append((label, *(_signed(each.quality, look.decimals) for each in deltas)))
        name, against = figure.upper().replace("_", "-"), f"against {results.label(anchor)}"
        more = _more(places, MOST_ROWS)
        yield Table(f"BD-rate by {name} (%), {against}. {ON_BD_RATE}{more}", header, rates)
        unit = " (dB)" * (figure == "psnr")
        yield Table(f"BD-{name}{unit}, {against}. Above 0 is better.{more}", header, gains)


def mean_tables(results: Results) -> Iterator[Table]:
    """Over the clips."""
    if not _plots_say_it_better(results):
        yield from _tables(results, _situations(results), {})


def breakdowns(results: Results) -> tuple[list[tuple[str, list[Table]]], str]:
    """Each situation clip by clip, as in Freitas's Tables II to V, and a note of any left out."""
    axes = _situations(results)
    if axes == [CLIP] or len(results.clips) < 2 or _plots_say_it_better(results):
        return [], ""
    places = results.places(axes)
    made = [
        (results.label(place), list(_tables(results, [CLIP], place)))
        for place in places[:MOST_BREAKDOWNS]
    ]
    return made, _more(places, MOST_BREAKDOWNS)


def _plots_say_it_better(results: Results) -> bool:
    """Rivals that are numbers could take a hundred columns."""
    return bool(results.rivals) and results.rivals == results.against


def failure_table(results: Results) -> Iterator[Table]:
    failed = [run for run in results.plan.runs if run.recipe.key in results.failures]
    if failed:
        rows = [(run.describe(), results.failures[run.recipe.key]) for run in failed[:MOST_ROWS]]
        caption = "A mean that would need one of these leaves out its seed, or its whole clip."
        yield Table(caption + _more(failed, MOST_ROWS), ("run", "cause"), rows, "words")


def _situations(results: Results) -> list[str]:
    """The axes along which the rivals meet."""
    axes = [*results.conditions, results.against]
    return [name for name in axes if name and name != results.rivals] or [CLIP]


def _winner_row(results: Results, place: Place) -> list[str]:
    row = [results.label(place), *[NOTHING] * 4]
    ranking = results.ranking(place)
    if ranking:
        row[1] = Best(results.label(ranking[0]))
        row[2] = _written(results.estimate("psnr", place | ranking[0]), 2)
    if len(ranking) > 1:
        first, second = (results.samples("psnr", place | rival) for rival in ranking[:2])
        lead = Estimate.of(first - second)
        row[3:] = results.label(ranking[1]), _written(lead, 2)
        if lead.mean < DEAD_HEAT and results.rivals != results.against:
            row[1], row[3] = _tie(results, place, ranking), NOTHING
        elif lead.mean < lead.margin:
            row[4] += ", too close to call"
    return row


def _tie(results: Results, place: Place, ranking: list[Place]) -> str:
    means = [results.estimate("psnr", place | rival).mean for rival in ranking]
    level = [
        rival for rival, mean in zip(ranking, means, strict=True) if means[0] - mean < DEAD_HEAT
    ]
    if len(level) == len(ranking):
        return "a tie"
    return "a tie of " + (
        " and ".join(map(results.label, level)) if len(level) == 2 else str(len(level))
    )


def _tables(results: Results, axes: list[str], within: Place) -> Iterator[Table]:
    timed = results.plan.experiment.report.get("timed")
    time = MetricStyle(
        f"Processor time{f' in {timed}' if timed else ''} (s)", 3, more_is_better=False
    )
    shown = results.qualities()
    if results.has_video():
        shown = [*(each for name in shown for each in (name, tail_of(name)[0])), FROZEN]
    looks = {name: STYLES[name] for name in shown}
    looks |= {f"{timed}.seconds" if timed else "seconds": time}
    places, rivals = results.places(axes), results.places([results.rivals])
    more = _more(places, MOST_ROWS) or _more(rivals, MOST_COLUMNS)
    labelled = [(results.label(place), place) for place in places[:MOST_ROWS]]
    if axes == [CLIP] and len(places) > 1:
        labelled.append(("mean", {}))
    rivals = rivals[:MOST_COLUMNS]
    header = ", ".join(axes), *(results.label(rival) or "result" for rival in rivals)
    for figure in filter(results.has, looks):
        rows = (
            (
                label,
                *_cells([results.estimate(figure, within | at | r) for r in rivals], looks[figure]),
            )
            for label, at in labelled
        )
        yield Table(looks[figure].title + more, header, list(rows))
    if not within and any(map(results.has, BITS)):
        yield _bits_table(results, header, rivals)


def _bits_table(results: Results, header: tuple[str, ...], rivals: list[Place]) -> Table:
    example = results.example()
    rows = []
    titles = {figure: figure.removesuffix("_bits") for figure in BITS}
    titles |= {RATE: "all, each second"}
    for figure in filter(results.has, titles):
        bits = (results.estimate(figure, example | rival).mean for rival in rivals)
        cells = (_written(Estimate(each / 1000, math.nan), 0) for each in bits)
        rows.append((titles[figure], *cells))
    at = results.label({name: index for name, index in example.items() if name != SEED})
    return Table(
        f"Bits spent on a clip (thousands){', at ' * bool(at)}{at}", ("on", *header[1:]), rows
    )


def _cells(estimates: list[Estimate], look: MetricStyle) -> list[str]:
    """The best is in bold, unless all are equal."""
    means = {round(each.mean, look.decimals) for each in estimates if each.is_known}
    best = (max if look.more_is_better else min)(means) if len(means) > 1 else None
    texts = ((round(each.mean, look.decimals), _written(each, look.decimals)) for each in estimates)
    return [Best(text) if mean == best else text for mean, text in texts]


def _written(estimate: Estimate, decimals: int) -> str:
    if not estimate.is_known:
        return NOTHING
    margin = f" \N{PLUS-MINUS SIGN} {estimate.margin:.{decimals}f}" if estimate.margin > 0 else ""
    return f"{estimate.mean:.{decimals}f}{margin}"


def _signed(number: float, decimals: int) -> str:
    return NOTHING if math.isnan(number) else f"{number:+z.{decimals}f}"


def _more(things: Sized, most: int) -> str:
    return f" These are the first {most} of {len(things)}. {MORE_IN_CSV}" * (len(things) > most)
