import numpy as np
import pytest

from foreshock_agent.inputs.waveform_settings import BearingSettings
from foreshock_kernels.vibration.features import LEVEL_FEATURES, SPEED_FEATURES, Orders, analyse
from foreshock_trainer.workflows.vibration.simulation import Defect, Machine, simulate
from support.rigs import random_rig
from support.vibration_twin import twin_features

RATE, RPM = 12_800.0, 1482.0
ORDERS = Orders(3.585, 5.415, 2.357, 0.398)
TIME = np.arange(12_800) / RATE


def waveform(defect=None, **machine):
    return simulate(Machine(sample_rate=RATE, **machine), np.random.default_rng(0), defect)


@pytest.mark.parametrize(("seed", "fault"), [(1, None), (2, "outer_race"), (3, "inner_race"), (5, "ball"), (8, "cage")])
def test_the_kernels_agree_with_their_twin(seed, fault):
    samples, rate, rpm, orders = random_rig(seed, fault, level=2)
    features = analyse(samples, rate, rpm, Orders(*orders)).features
    assert features == pytest.approx(twin_features(samples, rate, rpm, orders), rel=2e-3)


def test_tones_have_the_levels_that_their_formulas_give_and_the_speed_is_refined():
    tones = {24.7: 0.1, 49.4: 0.05, 4.0: 0.2, 3000.0: 0.3}
    samples = 1 + sum(g * np.sin(2 * np.pi * hertz * TIME) for hertz, g in tones.items())
    analysis = analyse(samples, RATE, rpm=1510)
    first, second = (tones[hertz] * 9806.65 / (2 * np.pi * hertz) / np.sqrt(2) for hertz in (24.7, 49.4))
    assert analysis.rpm == pytest.approx(RPM, abs=3)
    assert analysis.features["amplitude_1x"] == pytest.approx(first, rel=0.01)
    assert analysis.features["amplitude_2x"] == pytest.approx(second, rel=0.01)
    assert analysis.features["velocity_rms"] == pytest.approx(np.hypot(first, second), rel=0.01)
    assert analysis.features["band_high"] == pytest.approx(0.3 / np.sqrt(2), rel=0.01)


@pytest.mark.parametrize(
    ("name", "defect"),
    [
        ("outer_race", Defect(0.99 * ORDERS.outer, 0.05)),
        ("inner_race", Defect(1.01 * ORDERS.inner, 0.05, load_order=1)),
        ("ball", Defect(2 * ORDERS.ball, 0.05, load_order=ORDERS.cage)),
        ("cage", Defect(ORDERS.cage, 0.1)),
    ],
)
@pytest.mark.parametrize("scale", [1e-20, 1e9])
def test_each_defect_is_named_under_gears_and_hum_in_any_units(name, defect, scale):
    samples = waveform(defect, seconds=3, gear_mesh=0.5, hum=0.1)
    assert analyse(samples * scale, RATE, RPM * 1.02, ORDERS).bearing == name


@pytest.mark.parametrize(
    ("machine", "outer"),
    [({"rub": 0.1}, 3.04), ({"flow_noise": 0.2, "vanes": 4}, 4.05), ({"buzz": 0.1}, 4.07), ({"knocks": 0.3}, 3.585)],
)
def test_the_shaft_the_mains_and_knocks_do_not_pass_for_a_defect_at_a_like_rate(machine, outer):
    analysis = analyse(waveform(seconds=2, **machine), RATE, RPM * 0.99, ORDERS._replace(outer=outer))
    assert (analysis.bearing, analysis.problem) == ("none", None)


def test_a_long_waveform_at_a_wandering_speed_scores_as_well_as_a_short_one():
    defect = Defect(ORDERS.outer, 0.03)
    short, long = (analyse(waveform(defect, seconds=each, wander=0.003), RATE, RPM, ORDERS) for each in (3, 15))
    for name in ("outer_race_score", "velocity_rms", "amplitude_1x", "band_high"):
        assert long.features[name] == pytest.approx(short.features[name], rel=0.25)


def test_any_speed_and_rate_within_the_limits_gives_finite_features():
    random = np.random.default_rng(0)
    for _ in range(150):
        rate, rpm, order, count = 10 ** random.uniform((0, -2, -2, 2.4), (7, 6, 3, 4))
        analysis = analyse(random.standard_normal(int(count)), rate, rpm, Orders(order, cage=0.4))
        assert np.isfinite(list(analysis.features.values())).all()
        assert analysis.bearing == "none"


def test_healthy_machines_of_all_kinds_get_no_name():
    for seed in range(40):
        samples, rate, rpm, orders = random_rig(seed)
        assert analyse(samples, rate, rpm, Orders(*orders)).bearing == "none"


def test_what_needs_no_speed_or_no_bearing_is_given_without():
    assert tuple(analyse(waveform(), RATE, None, ORDERS).features) == LEVEL_FEATURES
    assert tuple(analyse(waveform(), RATE, RPM).features) == (*LEVEL_FEATURES, *SPEED_FEATURES)
    assert tuple(analyse(waveform(), RATE, RPM, Orders(inner=5.4)).features)[-2:] == (
        "amplitude_3x",
        "inner_race_score",
    )


SPOILERS = {
    "clipped": lambda samples: np.minimum(samples, 0.15),
    "flat": lambda samples: np.full_like(samples, 0.3),
    "flat: it has three": lambda samples: np.sign(np.round(samples * 10)),
    "truncated": lambda samples: np.where(TIME < 0.7, samples, 0),
    "too short:": lambda samples: samples[:1000],
    "too short: it has 0": lambda samples: samples[:0],
    "too short to name": lambda samples: samples[:3000],
    "not finite": lambda samples: np.where(TIME == 0.5, np.nan, samples),
    "not finite: some": lambda samples: samples * 1e300,
    "out of range": lambda samples: samples * 1e30,
}


@pytest.mark.parametrize("problem", SPOILERS)
def test_an_unusable_waveform_is_a_problem_and_never_a_defect(problem):
    analysis = analyse(SPOILERS[problem](waveform(Defect(ORDERS.outer, 0.1))), RATE, RPM, ORDERS)
    assert analysis.bearing == "none"
    assert analysis.problem.startswith(problem)


def test_one_full_scale_sample_a_coarse_converter_and_a_pure_tone_are_not_clipping():
    samples = waveform(Defect(ORDERS.outer, 0.1))
    for sound in (np.where(TIME == 0.5, 1.0, samples), np.round(samples * 10)):
        assert analyse(sound, RATE, RPM, ORDERS).bearing == "outer_race"
    tone = analyse(np.round(1000 * np.sin(2 * np.pi * 24.7 * TIME)), RATE, RPM, ORDERS)
    assert (tone.bearing, tone.problem) == ("none", None)


def test_a_rate_too_low_for_the_bearing_is_said():
    assert analyse(waveform()[::16], RATE / 16, RPM, ORDERS).problem.startswith("sampled too slowly")


def test_the_geometry_of_a_6205_gives_its_catalogue_orders():
    bearing = BearingSettings(elements=9, element_diameter=7.94, pitch_diameter=39.04)
    assert bearing.orders() == pytest.approx(ORDERS, abs=1e-3)
