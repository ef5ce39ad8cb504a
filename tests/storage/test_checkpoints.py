"""`save` and `load` of stateful objects. The contract suites do that for every filter and smoother."""

import datetime
import struct
import zlib

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import generate
from support.filters import CASES, assert_same, saved_and_loaded

import streamssm as ssm
from streamssm.storage import checkpoint


def learning_bank():
    f = ssm.KalmanFilter(generate.linear(np.random.default_rng(0), 2, 1))
    bank = ssm.FilterBank(ssm.FixedLagSmoother(ssm.OnlineEM(f, lag=2, forgetting=0.9), 6))
    bank.step_many(["a", "b"] * 20, np.sin(np.arange(40)))
    return bank


CONTENT = checkpoint.dumps(learning_bank())


@pytest.mark.parametrize("name", ["kalman", "hmm, categorical", "self-tuning"])
def test_a_bank_goes_on_with_keys_of_any_kind(tmp_path, name):
    f, Y = CASES[name]()
    keys = [
        "7",
        7,
        ("a", 1),
        None,
        2**80,
        "\ud800",
        b"x",
        datetime.date(2020, 1, 2),
        frozenset([1]),
        np.str_("s"),
    ]
    bank = ssm.FilterBank(f, ttl=50)
    bank.step_many(keys * 2, Y[:20], np.arange(20))
    ssm.save(bank, tmp_path / "bank")
    other = ssm.load(tmp_path / "bank")
    assert list(other) == keys
    assert_same(*(it.step_many(keys * 2, Y[20:], 20 + np.arange(20)) for it in (bank, other)))


def test_a_decoder_and_statistics_go_on():
    model = generate.hmm(np.random.default_rng(0))
    Y = ssm.sample(model, 60, seed=1)[1]
    decoder, em = ssm.OnlineViterbi(model, 9), ssm.IncrementalEM(model)
    list(map(decoder.step, Y[:30]))
    em.update("a", Y[:30])
    other = saved_and_loaded(decoder)
    assert [*map(other.step, Y[30:]), other.flush()] == [*map(decoder.step, Y[30:]), decoder.flush()]
    assert saved_and_loaded(em).update("b", Y[30:], after="a") == em.update("b", Y[30:], after="a")
    assert ssm.maximize(em.model, saved_and_loaded(em.statistics)) == ssm.maximize(em.model, em.statistics)


class Scaled(ssm.emissions.Emission):
    n_states = 1

    def __init__(self, scale):
        self.scale = scale

    def log_likelihood(self, y):
        return np.array([-abs(y) / self.scale - np.log(2 * self.scale)])

    def statistics(self, ys, weights):
        return [weights.sum(), np.abs(ys) @ weights[:, 0]]

    def maximize(self, statistics):
        return Scaled(statistics[1] / statistics[0])


def test_code_of_ones_own_is_given_again_and_what_it_learned_is_kept(tmp_path):
    model, Y = ssm.HMM(transition=1, emission=Scaled(1.0)), np.arange(200) % 9
    f = ssm.OnlineEM(ssm.HMMFilter(model))
    f.step_many(Y[:100])
    ssm.save(f, tmp_path / "f")
    with pytest.raises(ssm.InvalidValueError, match="give it again, as model="):
        ssm.load(tmp_path / "f")
    with pytest.raises(ssm.InvalidValueError, match="whose emission is Scaled, not Poisson"):
        ssm.load(tmp_path / "f", model=model.replace(emission=ssm.emissions.Poisson(rates=[1])))
    assert_same(ssm.load(tmp_path / "f", model=model).step_many(Y[100:]), f.step_many(Y[100:]))
    assert model.emission.scale == 1


def test_what_cannot_be_stored_leaves_the_old_file(tmp_path):
    bank = learning_bank()
    ssm.save(bank, tmp_path / "bank")
    bank.step(object(), 1)
    with pytest.raises(ssm.InvalidValueError, match="cannot hold <object"):
        ssm.save(bank, tmp_path / "bank")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [CONTENT]


def test_a_later_format_is_named():
    with pytest.raises(ssm.InvalidValueError, match="has format 2, and this streamssm reads format 1"):
        checkpoint.loads(CONTENT[:8] + struct.pack("<I", 2) + CONTENT[12:])


@given(st.integers(0, len(CONTENT) - 1), st.integers(1, 255), st.binary())
def test_any_damage_is_refused(place, flip, junk):
    flipped = CONTENT[:place] + bytes([CONTENT[place] ^ flip]) + CONTENT[place + 1 :]
    for content in (flipped, CONTENT[:place], junk, checkpoint.MARK + junk):
        with pytest.raises(ssm.InvalidValueError, match="checkpoint"):
            checkpoint.loads(content)


def leaves(tree):
    for name in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, name
        if isinstance(tree[name], dict | list):
            yield from leaves(tree[name])


@given(
    st.randoms(),
    st.sampled_from([None, -1, 0, 10**9, 1.5, "os.system", "KalmanFilter", b"", b"12345678", [], {}]),
)
def test_forged_content_with_a_good_checksum_gives_an_object_or_our_error(rng, value):
    tree = msgspec.msgpack.decode(CONTENT[24:])
    parent, name = rng.choice(list(leaves(tree)))
    parent[name] = value
    content = msgspec.msgpack.encode(tree)
    try:
        loaded = checkpoint.loads(
            CONTENT[:12] + struct.pack("<QI", len(content), zlib.crc32(content)) + content
        )
    except ssm.InvalidValueError:
        return
    assert isinstance(loaded, ssm.FilterBank) or parent is tree
