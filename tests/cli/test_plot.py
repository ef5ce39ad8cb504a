from pathlib import Path

import numpy as np
import pytest
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from support.command import LEVEL

from streamssm.plot import read_results as recording

MOTION = ["--model", "constant_velocity", "--process-var", "0.01", "--measurement-var", "25"]


@pytest.fixture
def picture(command, monkeypatch):
    """The figure that `plot` would save, and what it said."""

    def plot(*arguments):
        saved = []
        with monkeypatch.context() as patch:
            patch.setattr(Figure, "savefig", lambda figure, *_, **__: saved.append(figure))
            finished = command("plot", *arguments, "--to", "picture.png")
        assert finished.status == 0, finished.err
        return saved[0], finished.err

    return plot


def drawn(figure, name):
    return next(it for it in figure.findobj() if getattr(it, "legend_text", None) == name)


def simulated(command, *options, steps=50, keys=(), to="results.csv"):
    command("simulate", *LEVEL, "--steps", steps, "--seed", 0, *keys, "--to", "data.csv")
    assert command("run", "data.csv", *LEVEL, *options, "--to", to).status == 0


@pytest.mark.parametrize("name", ["results.csv", "results.jsonl.gz"])
def test_the_estimates_drawn_are_those_written(command, picture, name):
    simulated(command, "--lag", 3, to=name)
    written = command("run", "data.csv", *LEVEL, "--lag", 3)
    figure, said = picture(name)
    assert drawn(figure, "estimate").get_ydata().tolist() == written.column("y")
    assert drawn(figure, "observed").get_ydata().tolist() == written.column("y_observed")
    assert not said


def test_text_stays_text_in_a_real_file(command, write):
    data = write("key,time,=a $\\b$\n" + "".join(f"-$_x$,2024-01-0{day},{day % 3}\n" for day in range(1, 9)))
    command("run", data, *LEVEL, "--to", "results.csv")
    assert command("plot", "results.csv", "--to", "a.SVG", "--keys=-$_x$", "--title", "$^$").status == 0
    content = Path("a.SVG").read_text()
    assert all(f"<!-- {text} -->" in content for text in ("=a $\\b$", "-$_x$", "$^$"))


@pytest.mark.parametrize("model", ["constant_velocity", "local_level"])
def test_a_track_crosses_the_antimeridian_with_errors_in_metres(command, write, picture, model):
    rows = (f"{t},{60 + t % 2 * 1e-5},{(t * 1e-5 + 359.9999) % 360 - 180}\n" for t in range(20))
    options = ["--latlon", "lat,lon", *MOTION, "--model", model]
    command("run", write("t,lat,lon\n" + "".join(rows)), *options, "--to", "results.csv")
    figure, _ = picture("results.csv")
    assert np.ptp(drawn(figure, "estimate").get_xdata()) < 1e-3
    last = command("run", "data.csv", *options).column("lat_sd")[-1]
    outline = figure.findobj(PolyCollection)[0].get_paths()[0].vertices
    np.testing.assert_allclose(
        np.ptp(outline, axis=0), np.array([2, 1]) * 2 * 2.4477 * last / 111_200, rtol=0.01
    )


def test_regimes_of_symbols(command, write, picture):
    write("sky\n" + "dry\n" * 9 + "wet\n" * 9)
    command(
        "fit",
        "data.csv",
        "--model",
        "hmm",
        "--states",
        2,
        "--emission",
        "categorical",
        "--restarts",
        1,
        "--to",
        "m.toml",
    )
    command("run", "data.csv", "--model", "m.toml", "--to", "results.csv")
    figure, said = picture("results.csv")
    assert ([it.get_ylabel() for it in figure.axes], said) == (["probability"], "")


def test_many_keys_and_long_files(command, picture, monkeypatch):
    simulated(command, keys=("--keys", 30), steps=200)
    monkeypatch.setattr(recording, "MOST_CELLS", 10_000)
    monkeypatch.setattr(recording, "MOST_KEYS", 20)
    figure, said = picture("results.csv")
    assert len(figure.axes) == 6
    assert all(it in said for it in ("one step in 4", "first 20 keys", "6 longest of 20"))
    figure, said = picture("results.csv", "--keys", "k29,k3", "--kind", "learning")
    assert ([it.get_title("left") for it in figure.axes], said) == (["k29", "k3"], "")


def test_the_check_needs_the_model_of_the_run(command, picture):
    simulated(command, "--lag", 2, keys=("--keys", 3))
    assert (
        picture("results.csv", "--kind", "check", *LEVEL, "--lag", 2)[0]
        .get_suptitle()
        .startswith("The model fits")
    )
    finished = command("plot", "results.csv", "--kind", "check", *MOTION, "--to", "a.png")
    assert (finished.status, "not those of this model" in finished.err) == (2, True)


@pytest.mark.parametrize("kind", ["estimates", "track", "learning", "check"])
@pytest.mark.parametrize("rows", ["1,2\n", "5,5\n5,5\n5,5\n", "NA,1\nNA,1e300\nNA,2\n"])
def test_next_to_nothing_can_be_drawn(command, write, picture, kind, rows):
    command("run", write("x,y\n" + rows), "--columns", "x,y", "--to", "results.csv")
    figure, _ = picture("results.csv", "--kind", kind)
    assert np.isfinite([it.get_ylim() for it in figure.axes]).all()


def test_a_cut_line_is_named_and_the_rest_is_drawn(command, picture):
    simulated(command)
    Path("results.csv").write_text(Path("results.csv").read_text() + "50,50,0.3")
    figure, said = picture("results.csv")
    assert (len(drawn(figure, "estimate").get_xdata()), "line 52 skipped" in said) == (50, True)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("data.csv --to a.png", "does not hold results"),
        ("absent.csv --to a.png", "cannot read absent.csv"),
        ("results.csv --to results.csv", "must end in .png"),
        ("results.csv --to no/a.png", "no folder"),
        ("results.csv --to a.png --keys a", "no keys"),
        ("results.csv --to a.png --states yy", "did you mean y?"),
        ("results.csv --to a.png --kind track", "no two states"),
        ("results.csv --to a.png --kind regimes", "no probabilities"),
        ("results.csv --to a.png --gate 0.9", "goes with --kind check"),
    ],
)
def test_mistakes_are_named(command, arguments, words):
    simulated(command, steps=5)
    finished = command("plot", *arguments.split())
    assert (finished.status, words in finished.err, Path("a.png").exists()) == (2, True, False)


def test_results_that_have_been_through_a_spreadsheet(write, picture):
    write(
        "TIME;X_OBSERVED;X;X_SD;LOG_C;OUTLIER\r\n45361,5;1,5;1,5;1;0;FALSCH\r\n45362;3;2,5;1;-9;WAHR\r\n".encode(
            "utf-16"
        )
    )
    assert "--time-format days" in picture("data.csv")[1]
    figure, _ = picture("data.csv", "--time-format", "days")
    x, y = drawn(figure, "estimate").get_data()
    assert (str(x[0])[:16], y.tolist()) == ("2024-03-10T12:00", [1.5, 2.5])
    assert drawn(figure, "outlier").get_ydata().tolist() == [3]


def test_alarms_are_marked_and_surprise_is_no_state(write, picture):
    rows = (f"{t},{t % 3},1,0.5,{t / 9},{str(t in (4, 7)).lower()},-1,false\n" for t in range(9))
    figure, _ = picture(write("time,y_observed,y,y_sd,surprise,alarm,log_c,outlier\n" + "".join(rows)))
    assert len(figure.axes) == 1
    assert [it[0, 0] for it in drawn(figure, "alarm").get_segments()] == [4, 7]


def test_the_default_filter_can_be_checked(command, picture):
    command("simulate", *LEVEL, "--steps", 80, "--seed", 0, "--to", "data.csv")
    command("run", "data.csv", "--to", "results.csv")
    assert "the model" in picture("results.csv", "--kind", "check")[1]


FORECAST = "key,time,ahead,sales,sales_lower,sales_upper\n" + "".join(
    f"{key},2024-0{4 + ahead},{ahead},{base + ahead}," + (f"{base - 1},{base + 9}\n" if ahead > 0 else ",\n")
    for key, base in (("a", 10), ("b", 50))
    for ahead in range(-1, 4)
)


def test_a_forecast_follows_its_history_or_its_data(write, picture):
    figure, _ = picture(write(FORECAST, "forecast.csv"))
    assert [ax.get_title("left") for ax in figure.axes] == ["a", "b"]
    assert drawn(figure, "forecast").get_ydata().tolist() == [11, 12, 13]
    assert drawn(figure, "observed").get_ydata().tolist() == [9, 10]
    data = write(
        "month,shop,sales\n"
        + "".join(f"2024-0{m},{k},{v + m}\n" for m in range(1, 5) for k, v in (("a", 0), ("b", 40)))
    )
    figure, _ = picture("forecast.csv", "--over", data, "--keys", "b")
    assert drawn(figure, "observed").get_ydata().tolist() == [41, 42, 43, 44]
    assert str(drawn(figure, "forecast").get_xdata()[0]).startswith("2024-05-01")


PLOTS = "frame,x,y\n" + "".join(f"{t},{5 * t},0\n{t},{5 * t},200\n" for t in range(12)) + "11,900,100\n"


@pytest.mark.parametrize("name", ["tracks.csv", "tracks.jsonl"])
def test_tracks_are_drawn_over_their_detections(command, write, picture, name):
    command("track", data := write(PLOTS), *MOTION, "--lag", 2, "--to", name)
    figure, _ = picture(name)
    assert len(drawn(figure, "detection").get_xdata()) == 24
    assert drawn(figure, "2 tracks")
    figure, _ = picture(name, "--over", data, "--keys", "2", "--show", "y")
    assert drawn(figure, "detection").get_xydata()[-1].tolist() == [11, 100]
    assert [it.get_text() for it in figure.axes[0].texts] == ["2"]


def test_boxes_are_drawn_along_their_frames(command, write, picture):
    data = write("".join(f"{t},-1,{2 * t},0,40,100,1,-1,-1,-1\n" for t in range(1, 9)), "det.txt")
    command("track", data, "--boxes", "mot", "--to", "tracks.txt")
    figure, _ = picture("tracks.txt", "--over", data)
    assert drawn(figure, "detection").get_xydata()[0].tolist() == [1, 22]
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("frame", "x")


def test_the_old_spelling_of_show_still_works(command, picture):
    simulated(command)
    assert picture("results.csv", "--states", "y")[0].axes[0].get_ylabel() == "y"


def test_a_position_with_an_altitude_is_a_map(command, write, picture):
    rows = (f"{t},{50 + t * 1e-4},{t * 2e-4},{100 + t}\n" for t in range(30))
    options = ["--latlon", "lat,lon", "--altitude", "alt", *MOTION]
    command("run", write("t,lat,lon,alt\n" + "".join(rows)), *options, "--to", "results.csv")
    assert [it.get_xlabel() + it.get_ylabel() for it in picture("results.csv")[0].axes] == ["lonlat"]
    assert picture("results.csv", "--show", "alt")[0].axes[0].get_ylabel() == "alt"
