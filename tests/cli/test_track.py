import json
import random
import threading
from pathlib import Path

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic
from numpy.testing import assert_allclose
from support.tracking import MOTION, fleet, metrics, run, scenes

import streamssm as ssm

GIVEN = ["--process-var", "0.5", "--measurement-var", "25"]
TRUTH, RADAR = scenes.radar(3, clutter=5, frames=40)


def table(scans, time="time", stamp=str):
    rows = (f"{stamp(frame)},{x!r},{y!r}\n" for frame, scan in enumerate(scans) for x, y in scan.tolist())
    return f"{time},x,y\n" + "".join(rows)


def numbers(finished, *names):
    assert finished.status == 0, finished.err
    return np.transpose([finished.column(name) for name in names])


@pytest.mark.parametrize("lag", [0, 3])
def test_the_command_gives_the_librarys_tracks(command, write, lag):
    finished = command("track", write(table(RADAR)), *GIVEN, "--lag", lag)
    expected = scenes.follow(ssm.Tracker(MOTION, lag=lag), RADAR)
    assert numbers(finished, "time", "id", "x", "y").tolist() == expected.tolist()
    assert {(row["status"], row["x_observed"] == "") for row in finished.rows} == {
        ("confirmed", False),
        ("coasting", True),
    }
    assert f"{len(set(expected[:, 1]))} tracks in 40 scans" in finished.err
    assert "held" not in finished.err


@pytest.mark.parametrize(("length", "time"), [(1, 1), (1e-6, 60)])
def test_variances_that_are_not_given_are_chosen_in_any_units(command, write, length, time):
    finished = command("track", write(table([it * length for it in RADAR], stamp=lambda it: it * time)))
    tracks = numbers(finished, "time", "id", "x", "y") / [time, 1, length, length]
    assert metrics.score(TRUTH, tracks, metrics.nearness(20)).mota > 85
    assert 10 < float(finished.err.split("--measurement-var ")[1].split()[0]) / length**2 < 60


@pytest.mark.parametrize("length", [1, 1e-6])
def test_rows_with_their_own_errors_need_no_measurement_variance(command, write, length):
    text = (
        table([it * length for it in RADAR])
        .replace("\n", f",{5 * length}\n")
        .replace(f"y,{5 * length}", "y,sd")
    )
    finished = command("track", write(text), "--process-var", 0.5 * length**2, "--measurement-sd", "sd")
    expected = scenes.follow(ssm.Tracker(MOTION), RADAR)
    assert_allclose(numbers(finished, "time", "id", "x", "y") / [1, 1, length, length], expected)


def test_motchallenge_in_and_out_even_if_unsorted(command, write, tmp_path):
    scans = scenes.pavement(0, people=3, frames=30)[1]
    scans[12] = scans[12][:0]
    lines = [
        f"{f},-1,{','.join(map(repr, row))}\n" for f, scan in enumerate(scans, 1) for row in scan.tolist()
    ]
    random.Random(0).shuffle(lines)
    (tmp_path / "det").mkdir()
    write("[Sequence]\nframeRate=10\n", "seqinfo.ini")
    finished = command("track", write("".join(lines), "det/det.txt"), "--boxes", "mot", "--to", "tracks.txt")
    assert "sorted in memory" in finished.err
    written = np.loadtxt("tracks.txt", delimiter=",")
    assert_allclose(written[:, :6], scenes.follow(ssm.Tracker(ssm.boxes(fps=10)), scans) + np.eye(6)[0])
    assert (written[:, 7:] == -1).all()


def test_other_columns_are_carried_and_labels_kept_apart(command, write):
    records = [
        {"frame": f, "l": 0, "t": 0, "w": 40, "h": 90, "kind": kind, "mass": 1.5, "id": "=1+1"}
        for f in range(6)
        for kind in ("cat", "dog")
        if (f, kind) != (4, "dog")
    ]
    data = write("".join(json.dumps(it) + "\n" for it in records), "boxes.jsonl")
    arguments = ("track", data, "--boxes", "l,t,w,h", "--label", "kind", "--fps", 25)
    rows = list(map(json.loads, command(*arguments, "--format", "jsonl").out.splitlines()))
    assert {(it["id"], it["kind"]) for it in rows} == {(1, "cat"), (2, "dog")}
    assert [(it["time"], it["mass"], it["id_observed"]) for it in rows[-3:-1]] == [
        (4, None, None),
        (5, 1.5, "=1+1"),
    ]
    assert command(*arguments).rows[-1]["id_observed"] == "'=1+1"


def test_periods_give_each_row_its_age_and_each_row_may_have_its_own_error(command, write):
    scans, ages = fleet(12, count=2), [7.5, 0]
    rows = (
        f"2024-05-01T12:{(at := 10 * f + 10 - age) // 60:02.0f}:{at % 60:04.1f},{x!r},{y!r},{3 + age}\n"
        for f, scan in enumerate(scans)
        for (x, y), age in zip(scan.tolist(), ages, strict=True)
    )
    finished = command(
        "track", write("when,x,y,sd\n" + "".join(rows)), *GIVEN, "--scan", "10s", "--measurement-sd", "sd"
    )
    last = run(ssm.Tracker(MOTION), scans, dt=10, offsets=ages, emission_cov=[10.5**2, 9])[-1]
    assert_allclose(numbers(finished, "x", "x_sd")[-2:], np.c_[last.mean[:, 0], last.sd[:, 0]])
    assert [finished.rows[-2][it] for it in ("time", "time_observed")] == [
        "2024-05-01T12:02:00",
        "2024-05-01T12:01:52.5",
    ]


@pytest.mark.parametrize("start", [(50, 179.99), (89.99, 0)])
def test_positions_in_degrees_give_speeds_in_metres(command, write, start):
    ends = [
        Geodesic.WGS84.Direct(*start, course, 2000 + speed * t)
        for t in range(30)
        for course, speed in ((80, 50), (200, 9))
    ]
    rows = (f"{place // 2},{it['lat2']},{it['lon2']}\n" for place, it in enumerate(ends))
    finished = command("track", write("t,lat,lon\n" + "".join(rows)), *GIVEN, "--latlon", "lat,lon")
    found = sorted(numbers(finished, "speed", "course", "lat", "lon")[-2:].tolist(), reverse=True)
    expected = [
        [speed, it["azi2"] % 360, it["lat2"], it["lon2"]]
        for it, speed in zip(ends[-2:], (50, 9), strict=True)
    ]
    assert_allclose(np.array(found)[:, :2], np.array(expected)[:, :2], rtol=1e-3)
    assert_allclose(np.array(found)[:, 2:], np.array(expected)[:, 2:], atol=1e-4)


def test_an_empty_row_is_an_empty_scan_and_all_gives_every_detection(command, write):
    finished = command("track", write(table(fleet(8, count=1)) + "8,,\n9,900,900\n"), *GIVEN, "--all")
    statuses = ["unconfirmed", *["confirmed"] * 7, "coasting", "unconfirmed"]
    assert [row["status"] for row in finished.rows] == statuses


def test_bad_rows_and_wild_times_cost_only_themselves(command, write):
    header, *lines = table(fleet(12)).splitlines(keepends=True)
    clean = command("track", write(header + "".join(lines)), *GIVEN).out
    bad = ["1e12,0,0\n", "3,5,\n", "3,inf,0\n", "3,five,0\n", "1e12,0,0\n", "1,0,0\n"]
    write(header + bad[0] + "".join(lines[:17] + bad[1:] + lines[17:]))
    # A reorder of next to nothing keeps the file from being sorted first, as on a live feed.
    flow = command("track", "data.csv", *GIVEN, "--reorder", "0.001", "--rejects", "bad.csv")
    assert len(Path("bad.csv").read_text().splitlines()) == 1 + 4
    assert flow.out.startswith(clean)
    assert command("track", "data.csv", *GIVEN, "--strict").status == 2


def test_a_flood_is_cut_at_the_limit(command, write):
    finished = command("track", write(table(fleet(4))), *GIVEN, "--max-detections", 3)
    assert "its scan already has 3 rows" in finished.err
    assert set(finished.column("id")) == {1, 2, 3}


@pytest.mark.parametrize("options", [["--lag", 3], [*GIVEN, "--scan", 2, "--all", "--reorder", 1]])
def test_a_run_in_pieces_writes_the_same_bytes(command, write, options):
    arguments = ("track", write(table(RADAR + RADAR[::-1])), *options, "--quiet")
    whole = command(*arguments).out
    for limit in [1, 2, 333, 820, 1001]:
        assert command(*arguments, "--checkpoint", "state", "--to", "out.csv", "--limit", limit).status == 0
    assert command(*arguments, "--checkpoint", "state", "--to", "out.csv").status == 0
    assert Path("out.csv").read_text() == whole
    refused = command(*arguments, "--checkpoint", "state", "--to", "out.csv", "--detection", 0.5)
    assert (refused.status, "other options" in refused.err) == (2, True)


def test_detections_come_over_a_socket_and_tracks_go_over_another(command):
    received = []
    with (
        ssm.streams.ZmqSink("ack+bind+tcp://127.0.0.1:*") as sender,
        ssm.streams.ZmqSource("ack+bind+tcp://127.0.0.1:*") as receiver,
    ):
        records = [{"time": f, "x": x, "y": y} for f, scan in enumerate(RADAR) for x, y in scan.tolist()]
        threads = [
            threading.Thread(
                target=lambda: (list(map(sender, [{"hello": 1}, *records])), sender.close()), daemon=True
            ),
            threading.Thread(target=lambda: received.extend(receiver), daemon=True),
        ]
        for thread in threads:
            thread.start()
        source, sink = (it.address.replace("+bind", "") for it in (sender, receiver))
        finished = command("track", source, *GIVEN, "--to", sink, "--end", "--limit", 1 + len(records))
        for thread in threads:
            thread.join(30)
    assert "1 rejected" in finished.err
    expected = scenes.follow(ssm.Tracker(MOTION), RADAR).tolist()
    assert [[it[name] for name in ("time", "id", "x", "y")] for it in received] == expected


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y\n1,2\n", [], "no column says which scan"),
        ("1,-1,0,0,5,5,1\n", [], "--boxes mot"),
        ("1,2,3\n", ["--boxes", "mot"], "MOTChallenge's rows are"),
        ("1,-1,0,0,-5,5,1\n", ["--boxes", "mot"], "width and height must be positive"),
        ("t,x,y\n1,2,3\n", ["--boxes", "x,y"], "left, top, width and height"),
        ("t,x,y\n1,2,3\n", ["--columns", "x,w"], "no column 'w'"),
        ("t,x,y\n1,2,3\n", ["--detection", "2"], "detection must be"),
        ("t,x,y\n1,2,3\n", ["--model", "boxes"], "go together"),
        ("t,x,y\n2024-01-01,2,3\n", ["--fps", "25"], "holds clock times"),
        ("t,x,y\n1,2,3\n", ["--close-after", "1", "--checkpoint", "state"], "follows the clock"),
        ("t,x,y\n", [], "has no rows"),
    ],
)
def test_mistakes_are_named(command, write, content, options, message):
    finished = command("track", write(content), *options)
    assert finished.status == 2
    assert message in finished.err
