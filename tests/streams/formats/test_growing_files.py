"""Half-written lines, following, and rotation."""

import gzip
import itertools
import os
import threading

import pytest
from support.command import LEVEL, next_line, start

import streamssm as ssm
from streamssm.streams.transport.base import SourceDriver

FOLLOW = [*LEVEL, "--follow", "--idle-timeout", "0.15", "--checkpoint", "state", "--to", "out.csv"]


def rows(first, stop, header="time,x\n"):
    return header + "".join(f"{time},{100 + time}.5\n" for time in range(first, stop))


def add(path, text):
    with open(path, "a") as file:
        file.write(text)


@pytest.fixture
def whole(command, write):
    """Checks that out.csv has the results of an unbroken file of so many rows."""

    def check(count):
        with open("out.csv") as file:
            assert file.read() == command("run", write(rows(0, count), "whole.csv"), *LEVEL).out

    return check


@pytest.mark.parametrize("cut", range(1, 9))
def test_half_a_line_is_not_absorbed_for_good(cut, command, write, whole):
    for content in (rows(0, 4)[:-cut], rows(0, 6)):
        run = command("run", write(content), *LEVEL, "--checkpoint", "state", "--to", "out.csv")
    assert (run.status, "0 rejected" in run.err) == (0, True)
    whole(6)


def test_a_last_line_with_no_end_still_gets_its_result(command, write):
    run = command("run", write(rows(0, 3).rstrip()), *LEVEL, "--checkpoint", "state")
    assert run.column("x_observed") == [100.5, 101.5, 102.5]


class Watcher:
    """Follows a file in this thread."""

    def __init__(self, source):
        driver, self.notes, self.rejects = SourceDriver(source), [], []
        driver.note = self.notes.append
        self._batches = driver.batches(str)

    def times(self):
        """Those of the rows that have come since the last call."""
        found = []
        for batch in self._batches:
            self.rejects += batch.rejects
            found += batch.column("time") if batch.records else []
            self._idle = 0 if batch else self._idle + 1
            if self._idle > 3:
                break
        self._idle = 0
        return list(map(int, found))

    _idle = 0


@pytest.fixture
def watcher(tmp_path, monkeypatch):
    for module in ("transport.follow", "transport.file_source", "formats.text"):
        monkeypatch.setattr(f"streamssm.streams.{module}.TICK", 0.005)
    monkeypatch.chdir(tmp_path)
    with ssm.streams.FileSource("log.csv", follow=True) as source:
        yield Watcher(source)


def test_it_waits_for_the_file_and_for_the_end_of_a_line(watcher):
    assert (watcher.times(), watcher.notes) == ([], ["waiting for log.csv, which is not there yet"])
    for text, times in [("ti", []), ("me,x\n", []), ("1,10", []), ("1.5\n2", [1]), ("2,5\n", [22])]:
        add("log.csv", text)
        assert watcher.times() == times


@pytest.mark.parametrize("header", ["time,x\n", ""])
def test_a_renamed_file_is_read_to_its_end_and_then_the_new_one(header, watcher):
    add("log.csv", rows(0, 2))
    assert watcher.times() == [0, 1]
    os.rename("log.csv", "log.csv.1")
    add("log.csv", "")
    assert watcher.times() == []
    add("log.csv.1", rows(2, 4, "") + "4,10")
    add("log.csv", rows(5, 7, header))
    assert watcher.times() == [2, 3, 5, 6]
    assert [it[1:] for it in watcher.rejects] == [("the file was rotated before this line was ended", "4,10")]


def test_a_file_that_is_copied_and_truncated_loses_nothing(watcher, write):
    add("log.csv", rows(0, 2) + "2,1")
    assert watcher.times() == [0, 1]
    write(rows(0, 4), "log.csv.1")
    write(rows(4, 20, ""), "log.csv")  # already longer than it was
    assert (watcher.times(), watcher.rejects) == (list(range(2, 20)), [])


def test_a_checkpoint_finds_its_place_after_several_rotations(command, write, whole):
    command("run", write(rows(0, 5), "log.csv"), *FOLLOW, "--limit", 3)
    write(gzip.compress(rows(0, 7).encode()), "log.csv.2.gz")
    write(rows(7, 9), "log.csv.1")
    write(rows(9, 12, ""), "log.csv")
    command("run", "log.csv", *FOLLOW, "--limit", 8)
    assert "the rest of log.csv.1" in command("run", "log.csv", *FOLLOW).err
    whole(12)


def test_a_file_can_be_followed_in_one_run_and_not_in_the_next(command, write, whole):
    plain = [*LEVEL, "--checkpoint", "state", "--to", "out.csv"]
    for count, options in [(3, plain), (6, FOLLOW), (9, plain)]:
        assert command("run", write(rows(0, count)), *options).status == 0
    whole(9)


def test_if_the_old_file_is_gone_that_is_said(command, write, whole):
    command("run", write(rows(0, 3)), *FOLLOW)
    assert "any later rows of it are lost" in command("run", write(rows(3, 6)), *FOLLOW).err
    whole(6)


def test_a_file_whose_old_rows_have_changed_is_refused(command, write):
    command("run", write(rows(0, 3)), *FOLLOW)
    run = command("run", write(rows(0, 5).replace("101.5", "7")), *FOLLOW)
    assert (run.status, "no longer begins with the 3 records" in run.err) == (2, True)


def test_results_come_as_lines_do(write):
    path = write(rows(0, 1))
    with start("run", path, *LEVEL, "--follow") as process:
        try:
            assert [next_line(process.stdout)[:2] for _ in range(2)] == ["ti", "0,"]
            add(path, "1,5\n")
            assert next_line(process.stdout).startswith("1,1,5.0,")
        finally:
            process.terminate()


def test_two_passes_at_once_do_not_disturb_each_other(write):
    with ssm.streams.FileSource(write(rows(0, 30_000))) as source:
        assert all(a == b for a, b in zip(source, source, strict=True))


def test_closing_it_from_another_thread_ends_the_reading(write):
    source = ssm.streams.FileSource(write(rows(0, 2)), follow=True)
    records = iter(source)
    assert len(list(itertools.islice(records, 2))) == 2
    threading.Timer(0.02, source.close).start()
    with pytest.raises(ssm.InvalidValueError, match="closed"):
        next(records)


def test_csv_can_be_written_with_no_header(tmp_path):
    with ssm.streams.FileSink(tmp_path / "out.txt", header=False) as sink:
        sink({"a": 1, "b": 2})
    assert (tmp_path / "out.txt").read_text() == "1,2\n"
