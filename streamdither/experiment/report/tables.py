"""The report's tables: who wins where, and every figure beside its rivals'."""

import math
from collections.abc import Iterator, Sized

from streamdither.experiment.definition import CLIP
from streamdither.experiment.estimates import Estimate
from streamdither.experiment.figures import BITS, QUALITY, MetricStyle
from streamdither.experiment.report.markup import Html, table, tag
from streamdither.experiment.results import Place, Results

MOST_ROWS = 200
MOST_COLUMNS = 24
MOST_BREAKDOWNS = 40
NOTHING = "\N{EN DASH}"
DEAD_HEAT = 0.005  # dB; less than the tables can show
MORE_IN_CSV = "The CSV files have the rest."


def winners(results: Results) -> Iterator[Html]:
    if not results.rivals:
        return
    axes = _situations(results)
    rows = (_winner_row(results, place) for place in results.places(axes)[:MOST_ROWS])
    header = ", ".join(axes), "winner", "PSNR (dB)", "runner-up", "lead (dB)"
    caption = "By the PSNR of luma."
    if results.is_seeded:
        caption += " Rivals share their seeds, so a lead's 95% interval is a paired one."
    yield table(caption + _more(results.places(axes), MOST_ROWS), header, rows, "winners")


def figure_tables(results: Results) -> Iterator[Html]:
    """Means over the clips, then each situation clip by clip, as in Freitas's Tables II to V."""
    if results.rivals and results.rivals == results.against:
        return  # the plots show these better than a hundred columns could
    axes = _situations(results)
    yield from _tables(results, axes, {})
    if axes != [CLIP] and len(results.clips) > 1:
        places = results.places(axes)
        yield tag("h3", "Clip by clip")
        for place in places[:MOST_BREAKDOWNS]:
            summary = tag("summary", results.label(place))
            yield tag("details", summary, *_tables(results, [CLIP], place))
        yield tag("p", _more(places, MOST_BREAKDOWNS))


def failure_table(results: Results) -> Iterator[Html]:
    failed = [run for run in results.plan.runs if run.recipe.key in results.failures]
    if failed:
        rows = ((run.describe(), results.failures[run.recipe.key]) for run in failed[:MOST_ROWS])
        caption = "A mean that would need one of these leaves out its seed, or its whole clip."
        yield table(caption + _more(failed, MOST_ROWS), ("run", "cause"), rows, "words")


def _situations(results: Results) -> list[str]:
    """The axes along which the rivals meet."""
    axes = [*results.conditions, results.against]
    return [name for name in axes if name and name != results.rivals] or [CLIP]


def _winner_row(results: Results, place: Place) -> list[str]:
    row = [results.label(place), *[NOTHING] * 4]
    ranking = results.ranking(place)
    if ranking:
        row[1] = tag("strong", results.label(ranking[0]))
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


def _tables(results: Results, axes: list[str], within: Place) -> Iterator[Html]:
    timed = results.plan.experiment.report.get("timed")
    time = MetricStyle(
        f"Processor time{f' in {timed}' if timed else ''} (s)", 3, more_is_better=False
    )
    looks = {name: QUALITY[name] for name in results.qualities()}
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
        yield table(looks[figure].title + more, header, rows)
    if not within and any(map(results.has, BITS)):
        yield _bits_table(results, header, rivals)


def _bits_table(results: Results, header: tuple[str, ...], rivals: list[Place]) -> Html:
    example = results.example()
    rows = []
    titles = {figure: figure.removesuffix("_bits") for figure in BITS}
    titles |= {name: "all, each second" for name in results.columns if name.endswith(".bitrate")}
    for figure in filter(results.has, titles):
        bits = (results.estimate(figure, example | rival).mean for rival in rivals)
        cells = (_written(Estimate(each / 1000, math.nan), 0) for each in bits)
        rows.append((titles[figure], *cells))
    return table("Bits spent on a clip (thousands)", ("on", *header[1:]), rows)


def _cells(estimates: list[Estimate], look: MetricStyle) -> list[str]:
    """The best is in bold, unless all are equal."""
    means = {round(each.mean, look.decimals) for each in estimates if each.is_known}
    best = (max if look.more_is_better else min)(means) if len(means) > 1 else None
    texts = ((round(each.mean, look.decimals), _written(each, look.decimals)) for each in estimates)
    return [tag("strong", text) if mean == best else text for mean, text in texts]


def _written(estimate: Estimate, decimals: int) -> str:
    if not estimate.is_known:
        return NOTHING
    margin = f" \N{PLUS-MINUS SIGN} {estimate.margin:.{decimals}f}" if estimate.margin > 0 else ""
    return f"{estimate.mean:.{decimals}f}{margin}"


def _more(things: Sized, most: int) -> str:
    return f" These are the first {most} of {len(things)}. {MORE_IN_CSV}" * (len(things) > most)
