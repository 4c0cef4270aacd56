import os

import pytest

from streamdither import Graph, StreamditherError

PIPELINE = """\
version = 1
description = "Café"

[[node]]
type = "source"
path = "in.png"

[[node]]  # über
type = "channel"
loss = "25%"
trace-lost = 0

[[node]]
type = "sink"

[flags]
loss = "channel.loss"
"""


def load(folder, text, encoding="utf-8"):
    (folder / "pipeline.toml").write_bytes(text.encode(encoding))
    return Graph.load(folder / "pipeline.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_a_pipeline_reads_the_same_however_it_was_saved_and_spelled(tmp_path, encoding):
    typed = PIPELINE.replace("\n", "\r\n").replace('"channel"', '"Channel"')
    typed = typed.replace("trace-lost", "Trace_Lost").replace('"25%"', "0.25")
    assert load(tmp_path, typed, encoding).nodes == load(tmp_path, PIPELINE).nodes


def test_paths_are_relative_to_the_file_and_flags_set_options(tmp_path):
    graph = load(tmp_path, PIPELINE)
    graph.set("loss", "5%")
    assert graph.nodes["source"].settings["path"] == str(tmp_path / "in.png")
    assert graph.nodes["channel"].settings["loss"] == 0.05


def test_none_unsets_an_option(tmp_path):
    graph = load(tmp_path, PIPELINE)
    graph.set("loss", None)
    graph.set("source.path", None)
    assert (graph.nodes["channel"].settings, graph.nodes["source"].settings) == (
        {"trace-lost": "0"},
        {},
    )


def test_a_variant_states_only_what_differs(tmp_path):
    load(tmp_path, PIPELINE)
    (tmp_path / "sub").mkdir()
    variant = load(
        tmp_path / "sub",
        """
        extends = "../pipeline.toml"
        remove = ["channel.trace-lost", "--loss"]
        node = [
            {name = "channel", trace = "t.txt"},
            {type = "scale", before = "channel", width = 8},
        ]
        flags = {width = "scale.width"}
        """,
    )
    assert [(node.name, node.inputs, node.settings) for node in variant.nodes.values()] == [
        ("source", (), {"path": str(tmp_path / "sub" / ".." / "in.png")}),
        ("scale", ("source",), {"width": 8}),
        ("channel", ("scale",), {"loss": 0.25, "trace": str(tmp_path / "sub" / "t.txt")}),
        ("sink", ("channel",), {}),
    ]
    assert (variant.description, list(variant.flags)) == ("Café", ["width"])


def test_a_variant_removes_and_retypes_nodes_of_one_that_ships(tmp_path, monkeypatch):
    (tmp_path / "work").mkdir()
    (tmp_path / "work" / "simulate").write_text("not this one")
    monkeypatch.chdir(tmp_path / "work")
    text = 'extends = "simulate"\nremove = "channel"\nnode = [{name = "embed", type = "panels"}]'
    graph = load(tmp_path, text)
    embed = graph.nodes["embed"]
    assert (embed.type.name, embed.inputs, embed.settings) == ("panels", ("source", "halftone"), {})
    assert graph.nodes["extract"].inputs == ("embed",)
    assert "loss" not in graph.flags and "view" in graph.flags


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('extends = "pipeline.toml"', "pipeline.toml extends itself"),
        ('extends = "other.toml"', "other.toml: extends: .*pipeline.toml extends itself"),
        ('extends = "gone.toml"', "extends: .*gone.toml does not exist"),
        ('extends = "other"', "'other'; .*'?other.toml"),
        ('extends = "typo.toml"', "typo.toml: channel: unknown option 'los'"),
        ('extends = "dither"\nnode = [{name = "halftone", type = "channel"}]', "the flag --"),
        ('extends = "simulat"', "did you mean 'simulate'"),
        ('extends = ["dither", "damage"]', "name one pipeline"),
        ('extends = "dither"\nremove = "scal"', "did you mean 'scale'"),
        ('extends = "dither"\nremove = "scale.type"', "unknown name to remove"),
        ('extends = "dither"\nnode = [{name = "scal"}]', "unknown node 'scal'"),
        ('extends = "dither"\nnode = [{type = "channel", before = "x"}]', "put channel before"),
    ],
)
def test_a_faulty_variant_is_refused(tmp_path, text, cause):
    (tmp_path / "other.toml").write_text('extends = "pipeline.toml"')
    (tmp_path / "typo.toml").write_text('node = [{type = "channel", los = 0}]')
    with pytest.raises(StreamditherError, match=cause):
        load(tmp_path, text)


def test_a_file_name_in_an_unknown_code_page_is_not_guessed(tmp_path):
    with pytest.raises(StreamditherError, match="save it as UTF-8"):
        load(tmp_path, PIPELINE.replace("in.png", "café.png"), "cp1252")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"channel"', '"chanel"', "unknown node type 'chanel'; did you mean 'channel'"),
        ('loss = "25%"', "los = 0.1", "channel: unknown option 'los'; did you mean 'loss'"),
        ('loss = "25%"', "self = 1", "unknown option 'self'"),
        ('"25%"', '"250%"', "channel: loss: 250% is out of range"),
        ('loss = "25%"', 'inputs = "channel"', "cycle: channel -> channel"),
        ('loss = "25%"', 'inputs = "sorce"', "unknown input 'sorce'"),
        ('loss = "25%"', 'inputs = "source.copy"', "unknown output"),
        ('loss = "25%"', 'inputs = ["source", "source"]', r"takes 1 input \(picture\), not 2"),
        ('loss = "25%"', "inputs = 3", "expected a name"),
        ('loss = "25%"', 'name = "source"', "name 'source' is taken"),
        ('type = "sink"', 'type = "sink"\ninputs = "source"', "channel: its output goes nowhere"),
        ('type = "sink"', 'type = "packet-loss"', "takes packets, but channel gives frames"),
        ('type = "sink"', "", "node 3 needs a type"),
        ('type = "sink"', 'type = "os.system"', "unknown node type"),
        ("[flags]", '[[node]]\ntype = "channel"\n' * 300 + "[flags]", "256 nodes at most"),
        ("version = 1", "version = 2", "version 2.*upgrade"),
        ("version = 1", "version 1", "not valid TOML.*line 1"),
        ("description", "descriptio", "did you mean 'description'"),
        ('"channel.loss"', '"link.loss"', "unknown node 'link'"),
    ],
    ids=lambda text: text[:24],
)
def test_a_faulty_pipeline_is_refused_before_any_file_is_opened(tmp_path, old, new, cause):
    with pytest.raises(StreamditherError, match=cause):
        load(tmp_path, PIPELINE.replace(old, new, 1)).run()


def test_another_package_adds_a_node_through_an_entry_point(tmp_path, command):
    (tmp_path / "negative.py").write_text(
        "import streamdither\n"
        "class Negative(streamdither.Node):\n"
        '    """Swap black and white."""\n'
        '    name = "negative"\n'
    )
    installed = tmp_path / "negative-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Name: negative\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(
        "[streamdither.nodes]\nnegative = negative:Negative\nbroken = negative:Missing\n"
    )
    done = command("nodes", "negative", env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert "Swap black and white." in done.stdout
    assert "skipping the plug-in negative:Missing" in done.stderr
