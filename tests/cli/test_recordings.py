"""The command on real recordings."""

import io

import pandas as pd
import pytest
from support.command import LEVEL

KNOT = 1852 / 3600


def test_vessels_in_the_solent(recordings, command):
    path = recordings / "tracks" / "SolentAIS_20160112_130211.csv"
    run = command(
        *("run", path, "--key", "MMSI", "--time", "Time", "--latlon", "Latitude_degrees,Longitude_degrees"),
        *("--gate", 0.9999, "--model", "constant_velocity", "--process-var", 0.01, "--measurement-var", 25),
    )
    results, fixes = pd.read_csv(io.StringIO(run.out)), pd.read_csv(path)
    assert len(results) == 18_623
    wild = results[(results.key == 245188000) & (results.time == "2016-01-12 13:41:20.973")].iloc[0]
    assert wild.outlier
    assert wild.Longitude_degrees == pytest.approx(-1.09, abs=0.01)
    moving = fixes.SOG_knots > 3
    assert (results.speed / KNOT - fixes.SOG_knots)[moving].abs().fillna(99).median() < 0.4
    assert ((results.course - fixes.COG_degrees + 180) % 360 - 180)[moving].abs().median() < 5


def test_a_clock_that_goes_back(recordings, command):
    path = recordings / "metrics" / "machine_temperature_system_failure.csv"
    assert "22,684 results, 11 rejected" in command("run", path, *LEVEL).err
    assert "22,695 results, 0 rejected" in command("run", path, *LEVEL, "--reorder", "1h").err


@pytest.mark.parametrize(
    ("name", "options", "rows"),
    [
        ("tracks/UAV_Rot.csv", ["--columns", "Altitude (m)"], 965),
        ("classic/hamilton_gnp.csv", ["--columns", "rgnp_growth"], 135),
        ("classic/santafe_b.txt", ["--columns", "2"], 17_000),
        ("mocap/cmu_mocap6.csv", ["--key", "seq"], 2000),
    ],
)
def test_other_files_are_read_whole(recordings, command, name, options, rows):
    run = command("run", recordings / name, *LEVEL, *options)
    assert " 0 rejected" in run.err
    assert len(run.rows) >= rows


def test_the_nile(recordings, command):
    run = command(
        "run", recordings / "classic" / "nile.csv", "--process-var", 1469.1, "--measurement-var", 15099
    )
    assert run.column("log_likelihood")[-1] == pytest.approx(-632.5456, abs=1e-4)
