"""Reading experiment files, and spelling them out as runs."""

import pytest

from streamdither.concealment.nodes import METHODS
from streamdither.errors import StreamditherError
from streamdither.experiment.definition import Experiment
from streamdither.experiment.plan import SweepPlan


@pytest.fixture
def plan(tmp_path, fills, glimpse):
    def make(text, encoding="utf-8"):
        (tmp_path / "link.toml").write_bytes(fills.with_name("link.toml").read_bytes())
        (tmp_path / "clip.mp4").write_bytes(glimpse.read_bytes())
        heading = "" if "pipeline" in text.lower() else 'pipeline = "link.toml"\n'
        heading += "" if "clips" in text.lower() else 'clips = ["clip.mp4"]\n'
        (tmp_path / "trial.toml").write_bytes((heading + text).encode(encoding))
        return SweepPlan(Experiment.load(tmp_path / "trial.toml"))

    return make


def keys(plan):
    return [run.recipe.key for run in plan.runs]


def test_every_combination_is_one_run(plan):
    made = plan('seeds = [4, 9]\n[grid]\nloss = ["5%", 0.2]\nchannel.fill = "all"')
    settings = [run.recipe.nodes["channel"].settings for run in made.runs]
    assert [(each["loss"], each["fill"], each["seed"]) for each in settings] == [
        (loss, fill, seed)
        for loss in (0.05, 0.2)
        for fill in ("black", "noise", "previous")
        for seed in (4, 9)
    ]
    assert len(set(keys(made))) == made.experiment.count() == 12


def test_a_raw_clip_is_another_if_its_name_gives_another_layout(plan, tmp_path):
    names = ["a_32x16.yuv", "a_16x32.yuv", "a_32x16_50.yuv", "a_32x16_444.yuv", "b_32x16.yuv"]
    for name in names:
        (tmp_path / name).write_bytes(bytes(1536))
    *distinct, renamed = keys(plan(f"clips = {names}"))
    assert len(set(distinct)) == 4
    assert renamed == distinct[0]


def test_a_range_is_exact_and_includes_its_end(plan):
    made = plan('[grid]\nloss = { from = 0.1, to = "30%", step = 0.1 }')
    assert [level.number for level in made.axes["loss"].levels] == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_people_type_it_gives_the_same_runs(plan, encoding):
    clean = plan('[grid]\nloss = [0.1, 0.2]\n"channel.fill" = ["black", "noise"]')
    typed = '# café\r\n[Grid]\r\nLoss = ["10 %", "0.2"]\r\nChannel.Fill = ["Black", " NOISE"]\r\n'
    assert keys(plan(typed, encoding)) == keys(clean)


def test_a_variant_overrides_what_is_set_and_the_grid_overrides_both(plan):
    made = plan("""
        [set]
        fill = "noise"
        loss = 0.5
        [grid]
        loss = 0.25
        [[variant]]
        name = "noisy"
        [[variant]]
        name = "dark"
        set = { fill = "black" }
    """)
    assert [run.recipe.nodes["channel"].settings for run in made.runs] == [
        {"fill": "noise", "loss": 0.25, "seed": 0, "per-frame": True},
        {"fill": "black", "loss": 0.25, "seed": 0, "per-frame": True},
    ]


def test_only_what_feeds_the_measure_is_run(plan):
    made = plan('pipeline = "simulate"\n[grid]\nconceal = "all"')
    assert len(made.runs) == len(METHODS)
    assert not {"sink", "panels", "damaged"} & made.runs[0].recipe.nodes.keys()


def test_a_run_is_known_by_the_contents_of_its_files(plan, tmp_path):
    def with_trace(name, contents):
        (tmp_path / name).write_text(contents)
        return keys(plan(f'[set]\nchannel.trace = "{name}"'))

    assert with_trace("a", "0 1") == with_trace("b", "0 1") != with_trace("b", "1 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "format version 2"),
        ("sedes = 2", "did you mean 'seeds'"),
        ("seeds = 0", "out of range"),
        ("seeds = [1, 1]", "none twice"),
        ("seeds = 1000000000000", "the limit is 50,000"),
        ('metrics = ["lpips"]', "unknown value 'lpips'"),
        ("clips = []", "name some clips"),
        ("clips = [3]", "expected some text"),
        ('clips = ["absent.mp4"]', "does not exist"),
        ('clips = ["clip.mp4", "./clip.mp4"]', "listed twice"),
        ('pipeline = "damage"', "measures nothing"),
        ('measure = "mesure"', "did you mean 'measure'"),
        ("grid = 3", r"a line \[grid\]"),
        ("[grid]\nloss = []", "at least one value"),
        ("[grid]\nloss = [10]", "ambiguous"),
        ('[grid]\nloss = [0.1, "10%"]', "10% is listed twice"),
        ("[grid]\nloss = [0.1]\nchannel.loss = [0.2]", "same option"),
        ("[grid]\nchannel.los = [0.1]", "did you mean 'loss'"),
        ("[grid]\nchannel.seed = [1, 2]", "under `seeds`"),
        ("[set]\nchannel.seed = 1", "under `seeds`"),
        ('[grid]\nsource.path = ["a"]', "under `clips`"),
        ("[grid]\nloss = { from = 0, to = 1, step = 0 }", "must rise"),
        ('[grid]\nloss = { from = "0%", to = "40%" }', "passes `to` at once"),
        ('[grid]\nloss = { from = "0%", to = "40%", step = 10 }', "passes `to` at once"),
        ("[grid]\nloss = { from = 0, to = 1, step = 1e-12 }", "the limit is 50,000"),
        ("seeds = 999\n[grid]\nchannel.spare = { from = 0, to = 999 }", "999,000 runs"),
        ('[set]\nchannel.save-trace = "t"', "the same save-trace"),
        ('pipeline = "simulate"\n[grid]\nsink.quality = [1, 2]', "changes nothing"),
        ('[[variant]]\nname = "a"\n[[variant]]\nname = "a"', "variant 2: give it a name"),
        ('[grid]\nfill = "all"\n[report]\nagainst = "fill"', "unknown value for against"),
    ],
)
def test_a_fault_gets_one_line_that_names_it(plan, text, message):
    with pytest.raises(StreamditherError, match=message) as fault:
        plan(text)
    assert "\n" not in str(fault.value)


def test_a_variant_of_a_pipeline_has_the_keys_of_the_same_graph_written_out(plan, tmp_path):
    (tmp_path / "variant.toml").write_text(
        'extends = "link.toml"\n[[node]]\nname = "channel"\nfill = "noise"'
    )
    extended = keys(plan('pipeline = "variant.toml"'))
    assert extended == keys(plan('[set]\nfill = "noise"')) != keys(plan(""))


def test_an_option_put_back_to_its_default_is_unset_and_keeps_its_key(plan):
    experiment = plan('[set]\nfill = "noise"').experiment
    experiment.fix("fill", None)
    (run,) = SweepPlan(experiment).runs
    channel = run.recipe.nodes["channel"]
    assert "fill" not in channel.type(**channel.settings).settings
    assert [run.recipe.key] == keys(plan('[set]\nfill = "black"'))
