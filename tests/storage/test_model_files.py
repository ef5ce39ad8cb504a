import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import generate

import streamssm as ssm
from streamssm.emissions import Categorical

FIXTURES = Path(__file__).parents[1] / "fixtures" / "model-format-1"
LEVEL = 'kind = "local_level"\nprocess_var = 1\nmeasurement_var = 2\n'
RELEASED = {
    "tracker.toml": ssm.constant_velocity(dims=2, process_var=0.5, measurement_var=[25, 16]),
    "linear.json": ssm.LinearGaussian(
        transition=[[1, 1], [0, 0.5]],
        transition_cov=np.diag([1, 2]),
        emission=[1, 0],
        emission_cov=3,
        initial_mean=[0, 1],
        initial_cov=np.diag([np.inf, 4]),
        control=[0, 1],
        emission_offset=7,
    ),
    "weather.toml": ssm.HMM(
        transition=[[0.9, 0.1], [0.2, 0.8]],
        emission=Categorical(probs=[[0.5, 0.5, 0], [0.25, 0.25, 0.5]], symbols=["dry", 7, ("wet", 2)]),
    ),
}


@pytest.mark.parametrize("name", RELEASED)
def test_files_of_format_1_open(name):
    assert ssm.load(FIXTURES / name) == RELEASED[name]


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_every_kind_of_model_round_trips_exactly(suffix, tmp_path):
    rng = np.random.default_rng(0)
    models = [generate.hmm(rng, kind) for kind in generate.EMISSIONS] + [generate.linear(rng, inputs=2)]
    models += [build(dims=2, process_var=1e-300, measurement_var=1 / 3) for build in generate.NAMED]
    for model in [*models, *RELEASED.values()]:
        ssm.save(model, tmp_path / f"model.{suffix}")
        assert ssm.load(tmp_path / f"model.{suffix}") == model
        assert (tomllib if suffix == "toml" else json).loads((tmp_path / f"model.{suffix}").read_text())[
            "kind"
        ]


@given(st.lists(st.text(), min_size=2, max_size=2, unique=True), st.sampled_from(["toml", "json"]))
def test_symbols_stay_the_text_that_they_were(tmp_path, symbols, suffix):
    model = ssm.HMM(transition=np.eye(2), emission=Categorical(probs=np.eye(2), symbols=symbols))
    ssm.save(model, tmp_path / f"model.{suffix}")
    assert ssm.load(tmp_path / f"model.{suffix}").emission.symbols == tuple(symbols)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_a_file_as_windows_saves_it(encoding, write):
    assert ssm.load(write(LEVEL.replace("\n", "\r\n").encode(encoding))).measurement_var == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LEVEL.replace("local_level", "locallevel"), "did you mean local_level"),
        (LEVEL.replace("process_var", "proces_var"), "did you mean process_var"),
        ('kind = "local_level"', "needs process_var and measurement_var"),
        (LEVEL.replace("= 2", "= -2"), "measurement_var must not be negative"),
        (LEVEL + "dims = 1000000000", "dims must be"),
        (LEVEL + "format = 2", "it has format 2"),
        ("kind = ", "not valid TOML"),
        ('{"kind": "hmm", "kind": "hmm"}', "given twice"),
        ('{"kind": "os.system"}', "cannot be 'os.system'"),
        pytest.param("a = " + "[" * 100_000, "nests deeper", id="deep TOML"),
        pytest.param('{"a": ' + "[" * 40 + "]" * 40 + "}", "nests deeper", id="deep JSON"),
        pytest.param("a" + ".a" * 100_000 + " = 1", "nests deeper", id="long dotted key"),
        pytest.param(" " * (2**25 + 1), "larger than the limit", id="large"),
    ],
)
def test_a_faulty_file_is_named_with_the_cause(content, cause, write):
    with pytest.raises(ssm.InvalidValueError, match=f"model.toml: .*{cause}"):
        ssm.load(write(content, "model.toml"))


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["kind", "probs"]), inner),
)


@given(st.sampled_from(sorted(RELEASED)), st.data())
def test_any_value_under_any_keyword_gives_a_model_or_our_error(tmp_path, name, data):
    ssm.save(RELEASED[name], tmp_path / "model.json")
    description = json.loads((tmp_path / "model.json").read_text())
    table = description["emission"] if name == "weather.toml" and data.draw(st.booleans()) else description
    table[data.draw(st.sampled_from(sorted(table)))] = data.draw(values)
    (tmp_path / "model.json").write_text(json.dumps(description))
    try:
        model = ssm.load(tmp_path / "model.json")
    except ssm.InvalidValueError:
        return
    assert model.kind == description["kind"]


def test_a_model_that_cannot_be_written_leaves_the_old_file(write):
    path = write(LEVEL, "model.toml")
    with pytest.raises(ssm.InvalidValueError, match="cannot hold b'a'"):
        ssm.save(ssm.HMM(transition=1, emission=Categorical(probs=[[1]], symbols=[b"a"])), path)
    assert path.read_text() == LEVEL


def test_a_missing_file_is_both_our_error_and_the_usual_one(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"cannot read .*nothing\.toml") as raised:
        ssm.load(tmp_path / "nothing.toml")
    assert isinstance(raised.value, ssm.StreamSSMError)


@pytest.mark.parametrize("name", ["model.toml", "model.json"])
def test_infinite_symbols_stay_numbers(name, tmp_path):
    symbols = (-np.inf, np.inf, "inf", (1, -np.inf))
    model = ssm.HMM(transition=[[1]], emission=ssm.emissions.Categorical(probs=[[0.25] * 4], symbols=symbols))
    ssm.save(model, tmp_path / name)
    assert "Infinity" not in (tmp_path / name).read_text()
    assert ssm.load(tmp_path / name).emission.symbols == symbols


@pytest.mark.parametrize("comment", ["// a tracker", "# a tracker", "/* a\ntracker */"])
def test_a_comment_before_json_is_named(comment, tmp_path):
    (tmp_path / "model.json").write_text(comment + '\n{"kind": "local_level"}')
    with pytest.raises(ssm.InvalidValueError, match=r"not valid JSON.*JSON has no comments"):
        ssm.load(tmp_path / "model.json")
