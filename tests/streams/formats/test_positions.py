"""GPX and NMEA."""

import functools
import gzip
import operator

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamssm as ssm

METRES_IN_A_DEGREE = 111_132  # of latitude, at 45° north on WGS 84


def records(path):
    with ssm.streams.FileSource(path) as source:
        return list(source)


def gpx(body):
    return f'<?xml version="1.0"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1" xmlns:e="e">\n{body}</gpx>'


def points(tag="trkpt", seconds=range(30)):
    """Due north at 10 metres a second."""
    return "".join(
        f'<{tag} lat="{45 + 10 * it / METRES_IN_A_DEGREE}" lon="-7"><ele>5</ele><time>2024-03-01T10:00:{it:02}Z</time>'
        f"<extensions><e:more><e:hr>9{it}</e:hr></e:more></extensions></{tag}>\n"
        for it in seconds
    )


def track(body):
    return f"<trk><name>Ride</name><trkseg>{body}</trkseg></trk>"


def sentence(body):
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}\r\n"


def nmea(count=30, kinds=("GGA", "GSV", "RMC")):
    """The same, over the midnight at the end of 1999."""
    lines = []
    for index in range(count):
        clock, day = (f"2359{58 + index}", "311299") if index < 2 else (f"0000{index - 2:02}", "010100")
        place = f"45{600 * index / METRES_IN_A_DEGREE:09.6f},N,00700.000,W"
        bodies = {
            "GGA": f"GNGGA,{clock}.00,{place},1,08,0.9,5.0,M,46.9,M,,",
            "GSV": "GPGSV,1,1,01,01,40,083,46",
            "RMC": f"GPRMC,{clock}.00,A,{place},19.4,0.0,{day},,",
            "GLL": f"GPGLL,{place},{clock},A",
        }
        lines += [sentence(bodies[kind]) for kind in kinds]
    return "".join(lines)


@pytest.mark.parametrize(
    "content",
    [
        gpx(points("wpt", [50]) + track(points())),
        gpx(track(points(seconds=range(9))) + track(points(seconds=range(9, 30)))),
        gpx(f"<rte>{points('rtept')}</rte>"),
        gpx(track(points())).replace('"1.0"', '"1.0" encoding="UTF-16"').encode("utf-16"),
        gzip.compress(gpx(track(points())).encode()),
        nmea(),
        nmea(kinds=["GGA"]),
        nmea(kinds=["GLL"]),
        "0.9,5.0,M,46.9,M,,*47\r\n" + nmea().replace("$", "1709287200.5 $"),
    ],
    ids=lambda content: str(len(content)),
)
def test_a_track_has_its_speed_without_latlon(content, command, write):
    run = command(
        "run", write(content), "--model", "constant_velocity", "--process-var", 1, "--measurement-var", 1
    )
    assert (run.status, len(run.rows)) == (0, 30), run.err
    assert_allclose(run.column("speed")[5:], 10, rtol=0.01)
    assert_allclose(run.column("lon_observed"), -7)


def test_a_real_drive_with_no_options(command, recordings):
    run = command("run", recordings / "fusion/car.gpx")
    assert len(run.rows) == 104
    assert 10 < np.nanmax(run.column("speed")) < 40


def test_other_fields_can_be_filtered_instead(command, write):
    run = command("run", write(gpx(track(points(seconds=range(3))))), "--columns", "hr")
    assert run.column("hr_observed") == [90, 91, 92]


def test_tracks_that_overlap_in_time_get_a_filter_each(command, write):
    assert {row["key"] for row in command("run", write(gpx(track(points()) * 2))).rows} == {"1", "2"}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('<!DOCTYPE gpx [<!ENTITY e SYSTEM "other.txt">]><gpx>&e;</gpx>', "declares entities"),
        (
            '<?xml version="1.0"?><!DOCTYPE gpx [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><gpx/>',
            "declares entities",
        ),
        (gpx("<a>" * 40), "deeper than the limit of 32"),
        (gpx(f'<a b="{"x" * 3_000_000}"/>'), "longer than the limit"),
        (gpx(track(f"<trkpt><ele>{'1' * 2_000_000}</ele></trkpt>")), "longer than the limit"),
        ('<?xml version="1.0"?><kml/>', "the only XML that is read is GPX"),
        (gpx("<trk></gpx>"), "not well-formed"),
    ],
    ids=lambda text: text[:20],
)
def test_xml_is_read_within_limits_and_with_no_entities(content, cause, write):
    with pytest.raises(ssm.InvalidValueError, match=cause):
        records(write(content))


def test_a_track_that_breaks_off_gives_its_points_and_then_the_error(command, write):
    run = command("run", write(gpx(track(points()))[:-60]))
    assert (run.status, len(run.rows), "it ends early" in run.err) == (2, 29, True)


def test_the_sentences_of_one_moment_are_one_record(write):
    """These are the examples that most descriptions of the standard give."""
    (fix,) = records(
        write(
            "$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\n"
            "$GPRMC,123519,A,4807.038,N,01131.000,E,022.4,084.4,230394,003.1,W*6A\n"
        )
    )
    assert fix.pop("time") == "1994-03-23T12:35:19Z"
    expected = {
        "lat": 48.1173,
        "lon": 11 + 31 / 60,
        "ele": 545.4,
        "speed": 22.4 * 1852 / 3600,
        "course": 84.4,
    }
    assert fix == pytest.approx(expected | {"hdop": 0.9, "sat": 8})


def test_a_fix_with_no_date_takes_that_of_its_neighbours(write):
    lines = nmea(5).splitlines(True)
    del lines[11], lines[5], lines[2]
    times = [it["time"] for it in records(write("".join(lines)))]
    assert times == [
        "1999-12-31T23:59:58Z",
        "1999-12-31T23:59:59Z",
        *(f"2000-01-01T00:00:0{it}Z" for it in range(3)),
    ]


def test_bad_sentences_are_rejected_and_a_lost_fix_is_missing(command, write):
    lines = nmea(8, ["RMC"]).splitlines(True)
    lines[3] = lines[3].replace(",N,", ",S,")
    lines[4] = lines[4][:-12] + "\n"
    lines[5] = sentence("GPRMC,000003.00,V,,,,,,,010100,,")
    cold = sentence("GPRMC,,V,,,,,,,,,") + sentence("GPRMC,000001.00,V,,,,,,,060180,,")
    run = command("run", write(cold + "".join(lines)))
    assert "line 6 rejected: the sentence's checksum is wrong" in run.err
    assert "line 7 rejected: the sentence is cut short" in run.err
    assert np.isnan(run.column("lat_observed")).tolist() == [False] * 3 + [True] + [False] * 2


def test_a_log_that_grows_in_the_middle_of_a_moment_gives_the_results_of_the_whole(command, write):
    for end in (700, 800, 1500, None):
        assert command("run", write(nmea()[:end]), "--checkpoint", "state", "--to", "out.csv").status == 0
    with open("out.csv") as file:
        assert file.read() == command("run", write(nmea())).out
