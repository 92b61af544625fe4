import numpy as np
import pytest

from tests.support.logs_as_saved import as_text, drift, read_back, said

TRACK, T = np.repeat(np.arange(6), 200), np.tile(np.arange(200), 6)
OUTAGES = {
    "short": (T >= 100) & (T < 108),
    "most of the log": T >= 20,
    "a cold start": T < 40,
    "a whole track": TRACK == 2,
    "flickering": T % 3 == 1,
}


@pytest.fixture
def read(tmp_path):
    def read(columns, observed="z", **keys):
        text = as_text(id=TRACK, t=T, **columns)
        return read_back(tmp_path / "log.csv", text, observed, group="id", time="t", **keys)

    return read


def receiver(lost, fill=(0, 0), seed=0):
    rng = np.random.default_rng(seed)
    place = np.array([[48.1], [11.5]]) + 1e-5 * drift(rng, 2, 6, 200).reshape(2, -1)
    fix = np.where(lost, np.array(fill)[:, None], place + 2e-5 * rng.normal(size=place.shape))
    return dict(zip(("lat", "lon", "north", "east"), (*fix, *place), strict=True))


@pytest.mark.parametrize("truth", ["north,east", None])
@pytest.mark.parametrize("outage", OUTAGES)
def test_no_fix_is_a_miss_however_long_it_lasts(read, outage, truth):
    lost = OUTAGES[outage]
    log = read(receiver(lost), "lat,lon", truth=truth)
    assert np.array_equal(np.isnan(log.fields["z"]).T, [lost, lost])
    assert f"log.csv:{lost.argmax() + 2}: 'lat' is 0 and 'lon' is 0" in said(log)


@pytest.mark.parametrize("fill", [(91, 181), (-1, -1), (-999, -999), (166021.44, 0)])
def test_any_value_may_stand_for_no_fix(read, fill):
    log = read(receiver(OUTAGES["short"], fill), "lat,lon")
    assert np.array_equal(np.isnan(log.fields["z"]).all(axis=1), OUTAGES["short"])


def test_a_truth_can_lose_its_fix_too(read):
    log = read(receiver(OUTAGES["short"]), "north,east", truth="lat,lon")
    assert np.array_equal(np.isnan(log.truth).all(axis=1), OUTAGES["short"])
    assert not np.isnan(log.fields["z"]).any()


def test_no_fix_is_found_in_local_coordinates(read):
    rng, lost = np.random.default_rng(0), OUTAGES["short"]
    x, y = np.where(
        lost, 0, drift(rng, 2, 6, 200).reshape(2, -1) + 0.3 * rng.normal(size=(2, 1200))
    )
    assert np.array_equal(np.isnan(read({"x": x, "y": y}, "x,y").fields["z"][:, 0]), lost)


def test_a_code_is_a_miss_in_an_input_too_but_a_command_of_zero_is_not(read):
    noise = np.random.default_rng(0).normal(size=1200)
    for value, is_miss in ((-9999, True), (0, False)):
        log = read({"z": noise, "u": np.where(T < 50, value, 5 + noise / 1e4)}, inputs="u")
        assert np.isnan(log.fields["u"]).any() == is_miss


def test_a_zero_that_may_be_a_reading_is_named_and_kept_until_the_user_says(read):
    noise = np.random.default_rng(0).normal(size=(2, 1200))
    current = np.where(T < 50, 0, 10 + 0.05 * noise[0])
    log = read({"z": current})
    assert not np.isnan(log.fields["z"]).any() and "--missing 0" in said(log)
    assert np.isnan(read({"z": current}, missing={"z": [0]}).fields["z"]).sum() == 300
    # A second measure settles it, either way.
    assert not read({"z": current, "c": current + 0.05 * noise[1]}, truth="c").notes
    assert np.isnan(read({"z": current, "c": 10 + 0.05 * noise[1]}, truth="c").fields["z"]).any()


@pytest.mark.parametrize("truth", [None, "c,d"])
def test_a_machine_that_is_switched_off_keeps_its_rows(read, truth):
    on, noise = T % 50 < 25, np.random.default_rng(0).normal(size=(2, 1200))
    columns = {"a": on * (230 + noise[0] / 20), "b": on * (1200 + 10 * noise[1])}
    log = read(
        columns | {"c": on * 230, "d": on * 1200, "u": on * 999}, "a,b", truth=truth, inputs="u"
    )
    assert not log.fills and "--missing 0" in said(log)


def test_both_receivers_may_lose_their_fix_at_once(read):
    columns = receiver(OUTAGES["short"])
    columns |= {name: columns[name] * ~OUTAGES["short"] for name in ("north", "east")}
    assert len(read(columns, "lat,lon", truth="north,east").fills) == 4


def test_a_brief_value_that_comes_back_is_a_miss_but_a_compass_passing_north_is_not(read):
    walk = drift(np.random.default_rng(0), 6, 200).ravel()
    assert len(read({"z": np.where(T == 70, -127, 17 + walk / 10)}).fills) == 1
    assert not read({"z": np.where(T % 50 == 7, 359.9, 0.1 * (T % 7) + 0.01 * (T % 11))}).notes


def test_the_user_can_say_that_every_number_is_a_reading(read):
    log = read(receiver(OUTAGES["short"]), "lat,lon", missing={"lat": [], "lon": []})
    assert not np.isnan(log.fields["z"]).any() and not log.notes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_honest_signals_that_repeat_a_value_have_no_misses(read, seed):
    rng = np.random.default_rng(seed)
    walk, noise = drift(rng, 2, 6, 200).reshape(2, -1), rng.normal(size=(2, 1200))
    signals = [
        np.maximum(walk + noise, 0),  # a speed at rest
        np.clip(walk, -5, 5),  # saturation
        (walk + noise).round(),  # counts
        rng.exponential(size=(2, 1200)) * (rng.random(1200) < 0.2),  # rain
        (100 * (T // 40 % 2) + 0.6 * noise).round(),  # two levels
        np.tile(rng.integers(5, size=(2, 60)), (20, 1, 1)).transpose(1, 2, 0).reshape(2, -1),
        np.where(T == 0, 0, walk),  # a start at the origin
        walk * (T % 50 > 10),  # truly reset, as its truth shows
    ]
    for place, (a, b) in enumerate(signals):
        truth = {"truth": "c,d"} if place == len(signals) - 1 else {}
        log = read({"a": a, "b": b, "c": a + noise[0] / 10, "d": b + noise[1] / 10}, "a,b", **truth)
        assert not log.notes, place
